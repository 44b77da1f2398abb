"""Collecting the warnings of many partitions, so that the user gets each kind once."""

import contextlib
import logging
import re
import threading
from collections.abc import Iterator, Sequence

log = logging.getLogger(__name__)

# What differs between two warnings of one kind: names, dates, counts and plurals.
PARTICULARS = re.compile(r"(?<!\w)'.*?'(?!\w)|\(.*?\)|and [\d,]+ more( runs?)?|s\b|[\W\d]")


class _Collector(logging.Handler):
    """Keeps the warnings of the thread that made it. A worker may run several tasks at once."""

    def __init__(self) -> None:
        super().__init__()
        self.thread = threading.get_ident()
        self.warnings: list[str] = []

    def passes(self, record: logging.LogRecord) -> bool:
        """Tell whether a message is left to the other handlers."""
        return record.thread != self.thread or record.levelno < logging.WARNING

    def emit(self, record: logging.LogRecord) -> None:
        if not self.passes(record):
            self.warnings.append(record.getMessage())


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Hold back the package's warnings, and give the list that they go into."""
    logger = logging.getLogger("tefn")
    collector = _Collector()
    others = list(logger.handlers)
    for handler in others:
        handler.addFilter(collector.passes)
    logger.addHandler(collector)
    try:
        yield collector.warnings
    finally:
        logger.removeHandler(collector)
        for handler in others:
            handler.removeFilter(collector.passes)


def warn_once(of_partitions: Sequence[str], of_sample: Sequence[str]) -> list[str]:
    """Show one warning of each kind, and return all distinct ones.

    The sample's series are in the partitions too, so its warnings count only if they are of another kind.
    """
    kinds: dict[str, list[str]] = {}
    for warning in dict.fromkeys(of_partitions):
        kinds.setdefault(PARTICULARS.sub("", warning), []).append(warning)
    for warning in of_sample:
        kinds.setdefault(PARTICULARS.sub("", warning), [warning])
    for first, *others in kinds.values():
        log.warning(first + f" ({len(others):,} more like it in _warnings.txt)" * bool(others))
    return [warning for warnings in kinds.values() for warning in warnings]
