"""Which requests reach the page.

Other users of the machine can connect to loopback, so every path begins with a secret. A cookie
would not do, since browsers send it to every port. Any web site can make the browser send
requests here, directly or by rebinding its own name, so Host and Origin must be ours.
"""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from designkit import file_limits

_FORM_BYTES = 10_000  # What a form adds around an uploaded file.


class Gate:
    """ASGI middleware that refuses strangers and oversized uploads."""

    def __init__(self, app: ASGIApp, secret: str, port: int) -> None:
        self.app, self._secret = app, secret.encode()
        names = ("127.0.0.1", "localhost")
        self._hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        elif (refusal := self._refusal(scope)) is None:
            await self.app(scope, receive, _with_policy(send, Headers(scope=scope)["host"]))
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await refusal(scope, receive, send)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        if host not in self._hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("This page is served to its own address only.", 403)
        first = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(first.encode(errors="replace"), self._secret):
            return PlainTextResponse("Open the whole address that 'designkit serve' printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its length.", 411)
        if int(headers.get("content-length", 0)) > file_limits.FILE_BYTES + _FORM_BYTES:
            return PlainTextResponse(f"A file may have {file_limits.FILE_BYTES:,} bytes.", 413)
        return None


def _with_policy(send: Send, host: str) -> Send:
    """The page loads nothing from elsewhere, is framed nowhere, and tells no one its address."""

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers["Content-Security-Policy"] = (
                f"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob: ws://{host}; "
                "frame-ancestors 'none'"
            )
            headers["Referrer-Policy"] = "same-origin"
            headers["X-Content-Type-Options"] = "nosniff"
        await send(message)

    return sending
