"""Structured logs on standard error: a JSON object a line, or for a terminal, text with key=value fields."""

import json
import logging
import sys
from datetime import UTC, datetime

_STANDARD = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": time.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
            return json.dumps(head | {"logger": record.name, "message": record.getMessage()} | fields, default=str)
        pairs = "".join(f" {key}={value!r}" for key, value in fields.items())
        return printable(f"{time.astimezone():%H:%M:%S} {record.levelname.lower():7} {record.getMessage()}{pairs}")


def printable(text: str) -> str:
    """Users' text can neither start a line of its own nor steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def configure_logging(level: str, style: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style == "json" or (style == "auto" and not sys.stderr.isatty())))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    # Only our own level follows the setting: the libraries below log request lines and headers, where the token is.
    logging.getLogger("bci_server").setLevel(level.upper())
    logging.captureWarnings(True)
