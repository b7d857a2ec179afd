"""In the server: headsets, calibrations, supervision, fan-out and the drive gates. Read `engine.py` first."""
