"""Speed and accuracy, measured. Run each as `python -m benchmarks.NAME`."""

import os
from pathlib import Path

# Before numpy or liblsl load: LSL stays on loopback, and every contender gets one BLAS thread.
os.environ["LSLAPICFG"] = str(Path(__file__).parents[1] / "tests/lsl_api.cfg")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
