"""The pages that the server serves."""

from pathlib import Path

STATIC = Path(__file__).with_name("static")
