"""A progress bar for long simulations."""

import sys
import time

from iorjax._core import checks

_WIDTH = 24
_PATIENCE = 0.5
_INTERVAL = 0.1


class Progress:
    """A bar on standard error. If `shown` is None, it appears on a terminal when work is slow."""

    def __init__(self, label: str, total: int, shown: bool | None) -> None:
        self._label, self._total, self._done, self._length = label, total, 0, 0
        self._start = time.monotonic()
        if shown is None:
            self._shown = sys.stderr is not None and sys.stderr.isatty()
            self._due = self._start + _PATIENCE
        else:
            self._shown, self._due = checks.flag("progress", shown), self._start

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        if self._shown and now >= self._due:
            share = self._done / self._total
            left = (now - self._start) * (1 - share) / share
            bar = "#" * round(share * _WIDTH)
            self._draw(f"{self._label} [{bar:<{_WIDTH}}] {share:4.0%}, {left:.0f} s left")
            self._due = now + _INTERVAL

    def close(self) -> None:
        if self._length:
            self._draw("")

    def _draw(self, line: str) -> None:
        print(f"\r{line:<{self._length}}\r", end="", file=sys.stderr, flush=True)
        self._length = len(line)
