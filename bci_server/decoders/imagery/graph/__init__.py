"""Decoders that reduce the electrodes' graph. Read `kron.py` first; `laplacian.py` has its maths."""
