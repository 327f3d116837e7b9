"""The server: live audio over a WebSocket, uploads, and the page. It needs the extra `serve`."""
