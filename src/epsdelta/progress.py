"""Progress of a long iteration: a live line on a terminal, and plain lines in the log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

logger = logging.getLogger("epsdelta")

Reporter = Callable[[int, float], None]

_SECONDS_BETWEEN_LINES = 1.0


@contextmanager
def progress(task: str) -> Iterator[Reporter]:
    """Yield a function to call with the iteration and the residual. Short tasks show nothing."""
    due = time.monotonic() + _SECONDS_BETWEEN_LINES
    status = None

    def report(iteration: int, residual: float) -> None:
        nonlocal due, status
        if time.monotonic() < due:
            return
        due = time.monotonic() + _SECONDS_BETWEEN_LINES
        line = f"{task}: iteration {iteration}, residual {residual:.1e}"
        logger.info(line)
        if sys.stderr is not None and sys.stderr.isatty():
            from rich.console import Console  # slow to import, and most tasks never get here

            status = status or stack.enter_context(Console(stderr=True).status(line))
            status.update(line)

    with ExitStack() as stack:
        yield report
