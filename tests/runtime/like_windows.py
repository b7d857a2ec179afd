"""Runs the command with what Linux can imitate of Windows. `spawn` imports this file in each child too."""

import asyncio
import os
import socket
import sys
import time
from pathlib import Path

TICK = 1 / 64
_fine_clock = time.monotonic


def tcp_pair(*_):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return socket.create_connection(listener.getsockname()), listener.accept()[0]


def coarse_loop():
    loop = asyncio.SelectorEventLoop()
    loop.time, loop._clock_resolution = lambda: _fine_clock() // TICK * TICK, TICK
    return loop


if __name__ == "__main__":
    from multiprocessing import reduction

    from bci_server.cli import main
    from bci_server.runtime import systems

    def lend(end, reduce=reduction._reduce_socket, lent=[]):  # noqa: B006
        """The parent keeps a copy of a child's socket until the child has fetched it."""
        if Path(os.environ["DIE_WHILE"]).exists():
            lent.append(end.dup())
        return reduce(end)

    reduction.register(socket.socket, lend)
    systems.FORKS, systems.new_event_loop, socket.socketpair = False, coarse_loop, tcp_pair
    sys.argv[1:] = sys.argv[sys.argv.index("serve") :]
    main()
elif __name__ == "__mp_main__" and Path(os.environ["DIE_WHILE"]).exists():
    os._exit(1)
