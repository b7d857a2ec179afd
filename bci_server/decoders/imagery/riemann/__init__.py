"""The tangent space decoders: `tsm`, and the views behind `auto`. Read `multiview.py` first."""
