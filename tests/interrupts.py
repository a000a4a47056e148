"""Raises KeyboardInterrupt at a chosen line of the package, as Ctrl-C may."""

import contextlib
import sys
from pathlib import Path

import ase_mmm2d

_PACKAGE = str(Path(ase_mmm2d.__file__).parent)


class Lines:
    """Counts the package's lines as they run. A line counts on its first `visits` only."""

    def __init__(self, interrupt_at=None, visits=1):
        self.count, self._interrupt_at, self._visits, self._seen = 0, interrupt_at, visits, {}

    def _on_call(self, frame, event, argument):
        return self._on_line if frame.f_code.co_filename.startswith(_PACKAGE) else None

    def _on_line(self, frame, event, argument):
        place = frame.f_code, frame.f_lineno
        if event == "line" and self._seen.get(place, 0) < self._visits:
            self._seen[place] = self._seen.get(place, 0) + 1
            self.count += 1
            if self.count == self._interrupt_at:
                raise KeyboardInterrupt
        return self._on_line

    def run(self, action):
        earlier = sys.gettrace()
        sys.settrace(self._on_call)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                action()
        finally:
            sys.settrace(earlier)
        return self.count
