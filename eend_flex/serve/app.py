"""The routes, the page's files, and the guard around them."""

from functools import partial
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.types import ASGIApp

from eend_flex.serve import comparison, files, live
from eend_flex.serve.access import Access, Guard
from eend_flex.serve.service import Service
from eend_flex.serve.uploads import UploadEndpoint

_STATIC = Path(__file__).parent / "static"
# Not from `mimetypes`, which on Windows believes the registry.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _page_route(file: Path) -> Route:
    content = file.read_bytes()

    async def send(_: Request) -> Response:
        return Response(content, media_type=_TYPES[file.suffix], headers=_PAGE_HEADERS)

    return Route("/" if file.name == "index.html" else f"/static/{file.name}", send)


async def _no_route(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    advice = "use GET /, GET /health, POST /diarize, /transcribe, /decode or /score, or a WebSocket at /stream"
    return JSONResponse({"error": f"{error.detail.lower()}; {advice}"}, error.status_code, error.headers)


def build_app(service: Service, access: Access) -> ASGIApp:
    async def health(_: Request) -> Response:
        return JSONResponse(service.health(), 503 if service.stopping else 200, {"Cache-Control": "no-store"})

    page = [_page_route(file) for file in _STATIC.iterdir() if file.suffix in _TYPES]
    routes: list[BaseRoute] = [*page]
    for slash in ("", "/"):  # no redirect, which behind a proxy would not know its scheme
        routes += [WebSocketRoute(f"/stream{slash}", partial(live.stream, service)), Route(f"/health{slash}", health)]
        for work in (files.diarize, files.transcribe, files.decode, comparison.score):
            routes.append(Route(f"/{work.__name__}{slash}", UploadEndpoint(service, work), methods=["POST"]))
    app = Starlette(routes=routes, exception_handlers={HTTPException: _no_route})
    app.router.redirect_slashes = False
    guarded = Guard(app, access, public=[route.path for route in page])
    if not access.origins:
        return guarded
    # Outside the guard, because a browser's preflight request carries no token.
    return CORSMiddleware(guarded, sorted(access.origins), ["GET", "POST"], ["Authorization"])
