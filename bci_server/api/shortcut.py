"""A way for a prediction onto its WebSocket that wakes no task and passes no middleware."""

import struct
from collections.abc import Callable

from starlette.websockets import WebSocket
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import OPEN

_EXTENSION = "bci_server.send_now"
_WHOLE_TEXT = 0x81  # the first byte of a frame, by RFC 6455
_SHORT, _MEDIUM = struct.Struct("!BB"), struct.Struct("!BBH")


class ShortcutProtocol(WebSocketsSansIOProtocol):
    async def run_asgi(self) -> None:
        self.scope["extensions"][_EXTENSION] = {"send_now": self._send_now}
        await super().run_asgi()

    def _send_now(self, text: str) -> bool:
        data, transport = text.encode(), self.transport
        size = len(data)
        if size >= 1 << 16 or self.conn.state is not OPEN or transport.is_closing() or not self.writable.is_set():
            return False
        transport.write((_SHORT.pack(_WHOLE_TEXT, size) if size < 126 else _MEDIUM.pack(_WHOLE_TEXT, 126, size)) + data)
        return True


def shortcut_to(websocket: WebSocket) -> Callable[[str], bool] | None:
    """A function that sends a text at once, or says False if it must wait its turn."""
    return websocket.scope.get("extensions", {}).get(_EXTENSION, {}).get("send_now")
