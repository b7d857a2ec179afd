"""A headset's heavy work, such as a refit, done in a process of its own at the lowest priority.

The server starts that process when it is first wanted, and it then talks straight to the headset's: a model is
megabytes, which must not pass through the loop that carries every headset's predictions.
"""

import os
import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from queue import SimpleQueue
from typing import Any, TypeVar

from bci_server.core.errors import BciError
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import RefitterWanted, Report, Stop

T = TypeVar("T")

_APART_BYTES = 1 << 16


class Refitter(ThreadPoolExecutor):
    """Takes calls that can be pickled, one at a time. If the process dies, its call fails and the next gets another."""

    def __init__(self, link: ChildEnd[Report]) -> None:
        super().__init__(1, "refits")
        self._link = link
        self._connection: Any = None

    def submit(self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        return super().submit(self._call_there, partial(function, *arguments, **keywords))

    def _call_there(self, call: Callable[[], T]) -> T:
        try:
            if self._connection is None or self._connection.poll():  # between calls, all that can come is its end
                with Listener(authkey=(key := os.urandom(32))) as listener:
                    self._link.send(RefitterWanted(str(listener.address), key))
                    self._connection = listener.accept()
            _send(self._connection, call)
            result, error = _receive(self._connection)
        except (OSError, EOFError, AuthenticationError) as problem:
            self._connection = None
            raise BciError("The process that did this work died, perhaps for lack of memory. Try again.") from problem
        if error:
            raise error
        return result


def run_refitter(link: ChildEnd[Report], inbox: SimpleQueue[Stop], address: str, key: bytes) -> None:
    try:
        with Client(address, authkey=key) as connection:
            while True:
                _send(connection, _outcome_of(_receive(connection)))
    except (OSError, EOFError):
        return  # the headset's process has ended


def _outcome_of(call: Callable[[], object]) -> tuple[object, BciError | None]:
    try:
        return call(), None
    except BciError as error:
        return None, error
    except Exception as error:  # which may not survive pickling
        return None, BciError(f"This failed unexpectedly ({type(error).__name__}: {error}).")


def _send(connection: Any, value: object) -> None:
    """Arrays go apart from the pickle, since copying them into it would hold the GIL."""
    arrays: list[pickle.PickleBuffer] = []

    def stays_inside(array: pickle.PickleBuffer) -> bool:
        if not (is_small := array.raw().nbytes < _APART_BYTES):
            arrays.append(array)
        return is_small

    rest = pickle.dumps(value, 5, buffer_callback=stays_inside)
    connection.send((rest, len(arrays)))
    for array in arrays:
        connection.send_bytes(array.raw())


def _receive(connection: Any) -> Any:
    rest, count = connection.recv()
    return pickle.loads(rest, buffers=[bytearray(connection.recv_bytes()) for _ in range(count)])
