"""Who may talk to the server, and how much they may send."""

import base64
import hmac
import ipaddress
import re
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from bci_server.api.pages import PAGES
from bci_server.api.problems import problem
from bci_server.core import limits
from bci_server.runtime.settings import Settings

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_OPEN_PATHS = (*PAGES, "/health", "/openapi.json")
_UPLOAD = re.compile(r"/v1/calibrations/[^/]+/recordings/?")
_TOKEN_PROTOCOL = "bearer."
_SAFETY_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
    "frame-src 'self' blob:; frame-ancestors 'self'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


async def refuse_socket(websocket: WebSocket, response: Response) -> None:
    """Answer the handshake with an HTTP error."""
    await websocket.send_denial_response(response)


class Guard:
    """Checks `Host` and `Origin`, so that another site open in the browser gets nothing, and then the token."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._token = settings.token.get_secret_value().encode() if settings.token else None
        own = () if settings.is_local else (socket.gethostname(),)
        self._hosts = {name.lower() for name in (*_LOOPBACK_NAMES, settings.host, *own, *settings.allowed_hosts)}
        self._origins = set(allowed_origins(settings))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _SAFETY_HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        refusal = self._refusal(HTTPConnection(scope))
        if scope["type"] == "http":
            await (refusal or self._app)(scope, receive, send_safely)
        elif refusal:
            await refuse_socket(WebSocket(scope, receive, send), refusal)
        else:
            await self._app(scope, receive, send)

    def _refusal(self, connection: HTTPConnection) -> Response | None:
        host, origin = connection.headers.get("host", ""), connection.headers.get("origin")
        if not self._is_our_host(host):
            return problem(403, f"The host {host!r:.100} is not this server's. Allow it with --allow-host.")
        if origin is not None and not self._is_our_origin(origin, host):
            return problem(403, f"Pages from {origin!r:.100} may not use this server. Allow them with --allow-origin.")
        path = connection.scope["path"]
        if self._token is None or path in _OPEN_PATHS or path.startswith("/static/"):
            return None
        if hmac.compare_digest(_offered_token(connection), self._token):
            return None
        detail = "The token is missing or wrong. Send the server's token as 'Authorization: Bearer TOKEN'."
        return problem(401, detail, {"www-authenticate": "Bearer"})

    def _is_our_host(self, host: str) -> bool:
        name, _ = _split(f"//{host}")
        with suppress(ValueError):
            # Only a name can be rebound to this machine by a stranger's DNS. An address is what it says.
            if ipaddress.ip_address(name).is_loopback or not self._settings.is_local:
                return True
        return name in self._hosts or "*" in self._hosts

    def _is_our_origin(self, origin: str, host: str) -> bool:
        if origin.lower() in self._origins:
            return True
        (name, port), (our_name, our_port) = _split(origin), _split(f"//{host}")
        same_name = name == our_name or (name in _LOOPBACK_NAMES and our_name in _LOOPBACK_NAMES)
        return origin.startswith(("http://", "https://")) and same_name and port == our_port


def allowed_origins(settings: Settings) -> list[str]:
    return [origin.lower().rstrip("/") for origin in settings.allowed_origins]


def _split(address: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(address)
        return "" if parts.username is not None else parts.hostname or "", parts.port
    except ValueError:
        return "", None


def _offered_token(connection: HTTPConnection) -> bytes:
    scheme, _, credentials = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode()
    if connection.scope["type"] != "websocket":
        return b""
    # A browser cannot set a header on a WebSocket.
    for protocol in connection.headers.get("sec-websocket-protocol", "").replace(",", " ").split():
        if protocol.startswith(_TOKEN_PROTOCOL):
            with suppress(ValueError):
                return base64.urlsafe_b64decode(protocol.removeprefix(_TOKEN_PROTOCOL) + "==")
    return connection.query_params.get("token", "").encode()


class BodyLimits:
    """Refuses a body by its stated length at once, and otherwise as soon as it grows past its route's limit."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if _UPLOAD.fullmatch(scope["path"]):
            limit, remedy = limits.UPLOAD_BYTES, "Upload the recordings one by one, or use `bci-server train`."
        elif scope["path"].rstrip("/") == "/v1/models":
            limit, remedy = limits.MODEL_BYTES, "Send a .bci file."
        else:
            limit, remedy = limits.JSON_BODY_BYTES, "Send a smaller JSON body."
            MutableHeaders(scope=scope)["content-type"] = "application/json"  # which `curl -d` does not say
        detail = f"The body is over this route's limit of {limit // limits.MIB} MiB. {remedy}"
        stated = Headers(scope=scope).get("content-length", "")
        if stated.isdecimal() and int(stated) > limit:
            await problem(413, detail)(scope, receive, send)
            return
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > limit:
                raise HTTPException(413, detail)
            return message

        await self._app(scope, counted, send)
