"""A real-time brain-computer interface server."""

__version__ = "0.1.0"
