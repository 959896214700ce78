"""Logs on standard error: one JSON object a line, or plain text for a person."""

import logging
import sys
import time

import orjson

from streams.model.errors import printable

_LIBRARIES = ("aiokafka", "faust", "mode")


class _Formatter(logging.Formatter):
    converter = staticmethod(time.gmtime)
    default_time_format, default_msec_format = "%Y-%m-%dT%H:%M:%S", "%s.%03dZ"
    is_plain = False

    def format(self, record: logging.LogRecord) -> str:
        ts, message = self.formatTime(record), printable(record.getMessage())
        traceback = self.formatException(record.exc_info) if record.exc_info else ""
        if self.is_plain:
            indented = (f"    {printable(line)}" for line in traceback.splitlines())
            return "\n".join([f"{ts} {record.levelname:<7} {message}", *indented])
        line = {"ts": ts, "level": record.levelname.lower(), "logger": record.name, "message": message}
        if traceback:
            line["traceback"] = traceback.encode(errors="replace").decode()
        return orjson.dumps(line).decode()


def configure_logging(level: str = "info", style: str = "auto") -> None:
    handler, formatter = logging.StreamHandler(sys.stderr), _Formatter()
    formatter.is_plain = style == "plain" or (style == "auto" and sys.stderr.isatty())
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("streams").setLevel(level.upper())
    # These log every retry as an error. What matters of it reaches us as an exception, and we say it once.
    # Never their own debug level, which prints requests, and so credentials.
    for name in _LIBRARIES:
        logging.getLogger(name).setLevel(logging.INFO if level == "debug" else logging.CRITICAL + 1)
