"""The published beamformer, on segments one period long. Read `lcmv.py` first; `weights.py` has its maths."""
