"""Logs go to stderr: for people on a terminal, and as JSON Lines otherwise."""

import logging
import sys
from contextlib import suppress

import structlog
from structlog.typing import EventDict, WrappedLogger

from stationd.runtime.clock import Clock


class _Logger(structlog.WriteLogger):
    """A logger that ignores a failed write."""

    def msg(self, message: str) -> None:
        with suppress(OSError):  # a log on a full disk, or with no reader, must not end the daemon
            super().msg(message)

    debug = info = warning = error = critical = exception = msg


def configure_logs(level: str, clock: Clock) -> None:
    def stamp(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
        event["timestamp"] = clock.now().iso(3)
        return event

    as_json = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer(default=str)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            stamp,
            *([structlog.dev.ConsoleRenderer()] if sys.stderr.isatty() else as_json),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Logger(sys.stderr),
    )
    quiet_libraries()


def quiet_libraries() -> None:
    """The MQTT libraries log each failure again; we report it once, in our own words."""
    for name in ("mqtt", "amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
