"""Sparse representation. Read `src.py` and `dpl.py` first; `codes.py` has their maths."""
