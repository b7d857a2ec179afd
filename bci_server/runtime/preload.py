"""Imported once by the process that children fork from."""

import gc
import signal
from importlib import import_module

signal.signal(signal.SIGINT, signal.SIG_IGN)
for _module in ("bci_server.worker.loop", "bci_server.jobs.tasks", "bci_server.decoders.imagery.riemann.tsm"):
    import_module(_module)
import_module("bci_server.core.electrodes").positions(["Cz"])
gc.freeze()  # the collector then neither pauses for these objects nor copies their pages
