"""Running the server, and stopping it in the right order."""

import asyncio
import gc
import logging
import os
import signal
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from types import FrameType

import uvicorn

from bci_server.acquisition.lsl import configure as configure_lsl
from bci_server.api.app import create_app
from bci_server.api.shortcut import ShortcutProtocol
from bci_server.core import limits
from bci_server.core.errors import OptionError
from bci_server.engine.demo import Demo
from bci_server.engine.engine import Engine
from bci_server.runtime import systems
from bci_server.runtime.logs import configure_logging
from bci_server.runtime.settings import Settings

log = logging.getLogger(__name__)

_STOPPING = "the server is shutting down"
_SEND_BUFFER_BYTES = 64 * limits.KIB  # a larger one would only hold old predictions for a slow client
_STUCK_CLIENT_MS = 60_000


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, engine: Engine, started: Callable[[], Awaitable[None]]) -> None:
        super().__init__(config)
        self._engine, self._started = engine, started

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Unlike uvicorn's own, this stops the drives at once, and does not raise the signal again afterwards."""
        loop = asyncio.get_running_loop()

        def stop(number: int, frame: FrameType | None) -> None:
            self.should_exit = True
            if not loop.is_closed():
                loop.call_soon_threadsafe(self._engine.stop_drives, _STOPPING)

        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
            signal.signal(number, stop)
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await self._started()
        await super().startup(sockets)
        gc.freeze()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await self._engine.close(_STOPPING)
        await super().shutdown(sockets)


def serve(settings: Settings, ready: Callable[[str], None], make_demo: Callable[[Engine], Demo] | None = None) -> None:
    """Until SIGINT or SIGTERM. `ready` is given the server's address."""
    configure_logging(settings.log_level, settings.log_format)
    configure_lsl(settings.lsl_scope, settings.lsl_peers)
    _check_tls(settings)
    engine = Engine(settings, remembers=make_demo is None)
    try:
        with _listen(settings) as listener:
            demo = make_demo(engine) if make_demo else None
            address = _address(settings, listener.getsockname()[1])

            async def started() -> None:
                await engine.start()
                if demo:
                    await demo.start()
                log.info("Listening", extra={"address": address, "data_dir": str(engine.data.path)})
                ready(address)

            server = _Server(_config(settings, engine, demo), engine, started)
            with asyncio.Runner(loop_factory=systems.new_event_loop) as runner:
                runner.run(server.serve([listener]))
    finally:
        engine.release()


def _config(settings: Settings, engine: Engine, demo: Demo | None) -> uvicorn.Config:
    return uvicorn.Config(
        create_app(engine, demo),
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws=ShortcutProtocol,
        ws_max_size=limits.SOCKET_MESSAGE_BYTES,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=2,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )


def _check_tls(settings: Settings) -> None:
    try:
        if settings.tls_cert:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise OptionError(
            f"Cannot load the certificate '{settings.tls_cert}' with its key: {error.strerror}. "
            "Give PEM files that belong together, the key without a password."
        ) from error


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        raise OptionError(
            f"Cannot listen on {settings.host} port {settings.port}: {os.strerror(number) if number > 0 else error}. "
            "Stop what uses it, or choose another with --port or --host."
        ) from error
    # Connections inherit these.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STUCK_CLIENT_MS)
    return listener


def _address(settings: Settings, port: int) -> str:
    host = "127.0.0.1" if settings.host in ("0.0.0.0", "::") else settings.host
    return f"{'https' if settings.tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
