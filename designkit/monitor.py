"""When a solver must stop, and what it shows meanwhile."""

import math
import numbers
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, Self

from designkit.arrays import tolerance, whole_number
from designkit.errors import ConvergenceWarning, InputError
from designkit.io.saved import savable
from designkit.messages import someone_watches, warn

_QUIET_SECONDS = 1.0  # Shorter work shows no bar.
_TICK_SECONDS = 0.25
_MOST_STEPS = 10**7
_REASONS = {
    "max_iter": "reached max_iter",
    "time_limit": "reached the time limit",
    "callback": "was stopped by the callback",
    "interrupted": "was interrupted",
    "stalled": "could make no more progress",
}
_display: Callable[[float, str], None] | None = None


def report_to(display: Callable[[float, str], None]) -> None:
    """In this process, give the share done and a note to `display`, and draw no bars."""
    global _display
    _display = display


@savable("designkit.progress")
@dataclass(frozen=True)
class Progress:
    """The state of a solver after a scan of all candidates.

    Attributes
    ----------
    iterations : int
        Steps taken so far.
    seconds : float
        Time since the call began.
    value : float
        The criterion's value for the current design.
    efficiency_bound : float
        A proven lower bound on that design's efficiency.

    Examples
    --------
    >>> import designkit as dk
    >>> seen = []
    >>> solution = dk.solve([[1, -1], [1, 0], [1, 1]], "A", callback=seen.append)
    >>> round(seen[-1].value, 4), round(seen[-1].efficiency_bound, 4)
    (2.0, 1.0)
    """

    iterations: int
    seconds: float
    value: float
    efficiency_bound: float


class Monitor:
    """The limits, history and progress bar of one run.

    As a context manager it turns Ctrl-C into ``reason == "interrupted"``, so the code after the
    block can return the best design that the block recorded. Ctrl-C before the first `record`
    passes through, since there is nothing to return.
    """

    def __init__(
        self,
        label: str,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Progress], bool | None] | None = None,
        progress: bool | None = None,
    ) -> None:
        seconds: Any = math.inf if time_limit is None else time_limit
        if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
            raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}")
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}")
        self.label = label
        self.tol = tolerance(tol)
        self.iterations = 0
        self.history: list[Progress] = []
        self.reason: str | None = None
        self.parent: Monitor | None = None
        self._max_iter = _MOST_STEPS if max_iter is None else whole_number(max_iter, "max_iter", 0)
        self._time_limit = float(seconds)
        self._callback = callback
        self._visible = bool(_display or someone_watches()) if progress is None else progress
        self._quiet = 0.0 if progress else _QUIET_SECONDS
        self._bar: Any = None
        self._ticker: threading.Thread | None = None
        self._exits = ExitStack()
        self._drawing = threading.Lock()
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return max(self._time_limit - self.seconds, 0.0)

    @property
    def steps_left(self) -> int:
        return self._max_iter - self.iterations

    def child(self, tol: float, share: float = 1.0, **options: Any) -> "Monitor":
        """A monitor for one step of this run, with a share of the time that is left.

        Enter it around the step: Ctrl-C there then marks this run as interrupted too. It has no
        progress bar unless `options`, which are the constructor's, ask for one.
        """
        seconds = 0.0 if self.reason else share * self.seconds_left
        child = Monitor(self.label, tol, **{"time_limit": seconds, "progress": False, **options})
        child.parent = self
        return child

    def should_stop(self) -> bool:
        """Whether a limit is reached. Call it often."""
        if self.reason is None and self.steps_left <= 0:
            self.reason = "max_iter"
        if self.reason is None and self.seconds >= self._time_limit:
            self.reason = "time_limit"
        self._draw()
        return self.reason is not None

    def record(self, value: float, efficiency_bound: float) -> None:
        """Note a design whose bound holds over all candidates."""
        entry = Progress(self.iterations, self.seconds, float(value), float(efficiency_bound))
        self.history.append(entry)
        self._draw()
        if self._callback is not None and self._callback(entry) and self.reason is None:
            self.reason = "callback"

    def status(self, efficiency_bound: float) -> str:
        """Why a run that proved this bound has ended."""
        return "converged" if efficiency_bound >= 1 - self.tol else self.reason or "stalled"

    def conclude(self, efficiency_bound: float) -> str:
        """Return the final status, with a warning unless it is ``"converged"``."""
        if (status := self.status(efficiency_bound)) != "converged":
            warn(
                f"{self.label} {_REASONS[status]} with a gap of {1 - efficiency_bound:.3g}, above "
                f"tol={self.tol:g}. The best design so far is returned, and its bound is valid.",
                ConvergenceWarning,
            )
        return status

    @contextmanager
    def catching_interrupts(self, catch: bool = True) -> Iterator[None]:
        """Let Ctrl-C only set `reason`, so that the work under way ends in good order.

        A second Ctrl-C raises KeyboardInterrupt as usual, and so does the first inside a nested
        block with ``catch=False``.
        """
        before = signal.getsignal(signal.SIGINT)
        ours = isinstance(getattr(before, "__self__", None), Monitor)
        usual = ours or before is signal.default_int_handler
        if not usual or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, self._note_interrupt if catch else signal.default_int_handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)

    def _note_interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.reason == "interrupted":
            raise KeyboardInterrupt
        self.reason = "interrupted"

    def __enter__(self) -> Self:
        if self.parent is not None:  # Until the step catches Ctrl-C itself, it ends the step.
            self._exits.enter_context(self.catching_interrupts(False))
        if self._visible:
            self._ticker = threading.Thread(target=self._tick, daemon=True)
            self._ticker.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        with self._drawing:
            self._visible = False
            if self._bar is not None:
                self._bar.close()
        self._exits.close()
        if caught := isinstance(error, KeyboardInterrupt) and bool(self.history):
            self.reason = "interrupted"
        if self.parent is not None and self.reason == "interrupted":
            self.parent.reason = self.reason
        return caught

    def _tick(self) -> None:
        """Keep the bar's clock going through scans and factorisations."""
        while self._visible:
            self._draw()
            time.sleep(_TICK_SECONDS)

    def _draw(self) -> None:
        if self._visible and self.seconds >= self._quiet:
            with self._drawing:
                if self._visible:
                    self._update_bar()

    def _update_bar(self) -> None:
        """The bar fills with the digits of the gap gained, or with the time limit used."""
        gap = max(1 - self.history[-1].efficiency_bound, self.tol) if self.history else 1.0
        done = max(math.log(gap) / math.log(self.tol), self.seconds / (self._time_limit or 1.0))
        note = f"gap {gap:.1e}" if self.history else "no bound yet"
        if _display is not None:
            if threading.current_thread() is self._ticker:
                _display(min(done, 1.0), note)
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=self.label, total=1.0, bar_format=layout, leave=False, miniters=0)
        first_gap = bool(self.history) and "gap" not in (self._bar.postfix or "")
        # Later notes wait for tqdm's next redraw, but the first gap is shown at once.
        self._bar.set_postfix_str(note, refresh=first_gap)
        self._bar.update(min(done, 1.0) - self._bar.n)
