"""The routes, the page's files, and the guard around them."""

from functools import partial
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, WebSocketRoute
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
    advice = "use GET /, GET /health, POST /diarize, POST /score, or a WebSocket at /stream"
    return JSONResponse({"error": f"{error.detail.lower()}; {advice}"}, error.status_code, error.headers)


def build_app(service: Service, access: Access) -> ASGIApp:
    async def health(_: Request) -> Response:
        return JSONResponse(service.health(), 503 if service.stopping else 200, {"Cache-Control": "no-store"})

    page = [_page_route(file) for file in _STATIC.iterdir() if file.suffix in _TYPES]
    routes = [
        WebSocketRoute("/stream", partial(live.stream, service)),
        Route("/diarize", UploadEndpoint(service, files.diarize), methods=["POST"]),
        Route("/score", UploadEndpoint(service, comparison.score), methods=["POST"]),
        Route("/health", health),
        *page,
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _no_route})
    guarded = Guard(app, access, public=[route.path for route in page])
    if not access.origins:
        return guarded
    # Outside the guard, because a browser's preflight request carries no token.
    return CORSMiddleware(guarded, sorted(access.origins), ["GET", "POST"], ["Authorization"])
