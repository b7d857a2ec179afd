"""Choosing electrodes: `selecting.py` for any decoder, and the decoder `mi_select.py`. Read those first."""
