"""The data directory and the model file."""
