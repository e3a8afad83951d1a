"""A run as its user sees it: JSON, plain lines or a dashboard. See docs/monitor.md."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hil.display.lines import Display, JsonLines, PlainLines

__all__ = ["Display", "open_display"]


@contextmanager
def open_display(json: bool) -> Iterator[Display]:
    """JSON if asked for, else the dashboard on a terminal that can show one, else plain lines."""
    if json:
        yield JsonLines()
    elif sys.stdout.isatty() and os.environ.get("TERM", "").lower() not in ("dumb", "unknown"):
        from hil.display.dashboard import open_dashboard

        with open_dashboard() as dashboard:
            yield dashboard
    else:
        lines = PlainLines()
        try:
            yield lines
        finally:
            lines.flush()
