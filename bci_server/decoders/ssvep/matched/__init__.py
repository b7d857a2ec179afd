"""The matched filter behind `auto` where the flicker's phase is known. Read `lcmv_ar.py` first."""
