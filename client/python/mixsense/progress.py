"""A line of progress on standard error."""

import sys
import time

INTERVAL_SECONDS = 0.1


class Progress:
    def __init__(self, shown: bool | None) -> None:
        """None shows it on a terminal and in a notebook."""
        interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._shown = interactive if shown is None else shown
        self._due = 0.0
        self._width = 0

    def show(self, line: str) -> None:
        if self._shown and time.monotonic() >= self._due:
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._due, self._width = time.monotonic() + INTERVAL_SECONDS, len(line)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
