"""From trials to a decoder and its rules: at calibration, and again during use. Read `fit.py` first."""
