"""The decoders, as scikit-learn estimators, and their registry."""
