"""Common spatial patterns. Read `csp.py` first; `spatial_filters.py` has its maths."""
