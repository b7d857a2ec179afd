"""In a headset's process: from the inlet to the link. Read `loop.py` first."""
