"""tifffile and imagecodecs log what they find wrong with a file, and carry on. We need to know, in silence."""

import contextlib
import logging
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def decoder_log() -> Iterator[list[logging.LogRecord]]:
    """Yield the list of what the decoders log in this thread. With a handler there, logging prints nothing."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                records.append(record)

    collector = Collector(logging.WARNING)
    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    for logger in loggers:
        logger.addHandler(collector)
    try:
        yield records
    finally:
        for logger in loggers:
            logger.removeHandler(collector)
