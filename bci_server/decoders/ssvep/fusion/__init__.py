"""The decoder behind `auto` where the flicker's phase is unknown. Read `decoder.py` first."""
