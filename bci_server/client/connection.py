"""Requests and sockets to one server, whose refusals become `BciError`s."""

import json
import ssl
from pathlib import Path
from typing import Any

import httpx
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from bci_server.core.errors import BciError, OptionError, StorageError, Unreachable, error_named

_TIMEOUT = httpx.Timeout(600, connect=10)  # reading a long upload takes the server a while


def _refusal(status: int, body: bytes | bytearray | None) -> BciError:
    try:
        problem = json.loads(body or b"")
        return error_named(problem.get("code"), problem["detail"])
    except (ValueError, KeyError, AttributeError):
        return Unreachable(f"The answer was HTTP {status}, and not bci-server's. Check the address.")


class Connection:
    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise OptionError(f"The address is '{url}'. Give it as http://HOST:PORT or https://HOST:PORT.")
        self._url, self._tls = url.rstrip("/"), tls
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(
            base_url=self._url, headers=self._headers, timeout=_TIMEOUT, verify=tls or True, trust_env=False
        )

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        try:
            response = self._http.request(method, path, **arguments)
        except httpx.TransportError as error:
            raise self._unreachable(error) from error
        if response.is_error:
            raise _refusal(response.status_code, response.content)
        return response

    def call(self, method: str, path: str, **body: Any) -> Any:
        """Fields that are None are left out."""
        given = {name: value for name, value in body.items() if value is not None}
        response = self.request(method, path, json=given or None)
        return response.json() if response.content else None

    def download(self, path: str, file: Path) -> None:
        """A block at a time, since a recording may not fit in memory."""
        try:
            with self._http.stream("GET", path) as response:
                if response.is_error:
                    raise _refusal(response.status_code, response.read())
                with file.open("wb") as out:
                    out.writelines(response.iter_bytes())
        except httpx.TransportError as error:
            raise self._unreachable(error) from error
        except OSError as error:
            raise StorageError(f"Cannot write '{file}': {error.strerror}. Check its folder.") from error

    def socket(self, path: str) -> ClientConnection:
        try:
            address = self._url.replace("http", "ws", 1) + path
            return connect(
                address,
                additional_headers=self._headers,
                ssl=self._tls,
                proxy=None,
                compression=None,
                max_size=None,
                close_timeout=1,
            ).__enter__()  # newer websockets connects only then; the caller closes it
        except InvalidStatus as error:
            raise _refusal(error.response.status_code, error.response.body) from error
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from error

    def _unreachable(self, error: Exception) -> Unreachable:
        return Unreachable(f"No server answers at {self._url} ({error}). Start one with `bci-server serve`.")
