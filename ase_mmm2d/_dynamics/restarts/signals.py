"""Lets a run finish its step and save it before SIGTERM or Ctrl-C takes effect."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

_SIGNALS: tuple[int, ...] = signal.SIGINT, signal.SIGTERM


class DeferredSignals:
    """A signal waits in `pending`. A second one does not wait."""

    def __init__(self) -> None:
        self._earlier: dict[int, object] = {}
        self.pending = 0

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Take the signals. Only the main thread gets any, and one that is ignored stays so."""
        self._earlier = {}
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._earlier[number] = signal.signal(number, self._handle)
        is_closing = False
        try:
            yield
        except GeneratorExit:
            is_closing = True
            raise
        finally:
            for number, handler in self._earlier.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, handler)  # type: ignore[arg-type]
            # Python ignores what a handler raises after a `break`, so that waits for the next run.
            if self.pending and not (is_closing and callable(self._earlier.get(self.pending))):
                self.deliver(self.pending)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.pending:
            self.deliver(number)
        else:
            self.pending = number

    def deliver(self, number: int) -> None:
        """Do what the signal would have done without us."""
        self.pending = 0
        if number in self._earlier:
            ours = signal.signal(number, self._earlier[number])  # type: ignore[arg-type]
            try:
                signal.raise_signal(number)
            finally:
                signal.signal(number, ours)
