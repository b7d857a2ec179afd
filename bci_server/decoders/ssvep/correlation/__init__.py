"""The field's correlation decoders. Read `fbcca.py` first; the trained ones share `filter_bank.py`."""
