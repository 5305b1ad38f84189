"""Structured logs: one JSON object a line on standard error, or plain text on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from thetastream.printing import printable, printable_lines

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name, value in vars(record).items() if name not in _STANDARD}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage().strip(),
            "logger": record.name,
            "pid": record.process,
            **_fields(record),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = "".join(f"  {name}={value}" for name, value in _fields(record).items())
        text = printable(record.message.strip() + fields)
        return f"{self.formatTime(record, '%X')} {record.levelname:7} {text}"

    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))  # A traceback may quote users' text too.


class _Throttle(logging.Filter):
    """Passes each kind of warning or error once in ten seconds, however often it recurs."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int, str], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        kind = (record.pathname, record.lineno, str(record.msg))
        logged_at, held_back = self._last.get(kind, (0.0, 0))
        if record.created - logged_at < 10:
            self._last[kind] = (logged_at, held_back + 1)
            return False
        if len(self._last) > 1000:
            self._last.clear()
        self._last[kind] = (record.created, 0)
        if held_back:
            record.repeats = held_back
        return True


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter() if sys.stderr.isatty() else _JsonFormatter())
    handler.addFilter(_Throttle())
    # Libraries stay at WARNING: below it, uvicorn logs the URL and headers of each socket.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("thetastream").setLevel(level.upper())
    logging.captureWarnings(True)
