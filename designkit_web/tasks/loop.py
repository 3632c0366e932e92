"""The worker process's end of `designkit_web.worker`."""

import _thread
import importlib
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import IO, Any

from numba.core import event

from designkit import monitor
from designkit.errors import DesignError
from designkit.messages import in_command
from designkit_web.worker import HEADER_BYTES, PREPARING, Headway, StoppedError, framed

_WARM_IMPORTS = ("truss.truss_file", "regression.plan_file", "designkit.report.figures")
_POLL_SECONDS = 0.02
# An interrupt in these would leave modules, units or schemas half made for all later tasks.
_FRAGILE = {"importlib", "numba", "pint", "pydantic", "matplotlib"}


class _Reporter(event.Listener):
    """Passes on the solvers' progress, or that they wait for the compiler."""

    def __init__(self, send: Callable[[Headway], None]) -> None:
        self._send, self._compiling = send, 0

    def show(self, share: float, note: str) -> None:
        if not self._compiling:
            self._send(Headway(share, note))

    def on_start(self, _: Any) -> None:
        self._compiling += 1
        self._send(Headway(0.0, "compiling for this computer; later runs start faster"))

    def on_end(self, _: Any) -> None:
        self._compiling -= 1
        self.show(0.0, "")


class _Loop:
    """Only threads touch the pipes, so that an interrupt never cuts a message short."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._running, self._stopped = 0, 0

    def _send(self, message: Any) -> None:
        self._outbox.put(framed(message))

    def run(self) -> None:
        incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout, sys.unraisablehook = sys.stderr, self._repeat_lost_stop
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=self._listen, args=[incoming], daemon=True).start()
        threading.Thread(target=self._speak, args=[outgoing], daemon=True).start()
        self._send(PREPARING)
        reporter = _Reporter(self._send)
        monitor.report_to(reporter.show)
        event.register("numba:compile", reporter)
        in_command.set()
        for name in _WARM_IMPORTS:
            if self._tasks.empty():
                importlib.import_module(name)
        while True:
            number, task, arguments = self._tasks.get()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                value = self._attempt(number, task, arguments)
            said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
            self._send((value, list(dict.fromkeys(said))))

    def _attempt(self, number: int, task: Callable[..., Any], arguments: Any) -> Any:
        try:
            try:
                signal.signal(signal.SIGINT, signal.default_int_handler)
                self._running = number
                if self._stopped == number:
                    raise KeyboardInterrupt
                return task(*arguments)
            finally:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
        except KeyboardInterrupt:
            return StoppedError()
        except DesignError as error:
            return error
        except MemoryError:
            return DesignError("the problem needs more memory than there is. Make it smaller.")
        except Exception as error:
            traceback.print_exc()
            return DesignError(f"the kit failed with {error!r}. The terminal has the details.")

    def _listen(self, incoming: IO[bytes]) -> None:
        while header := incoming.read(HEADER_BYTES):
            kind, number, *task = pickle.loads(incoming.read(int.from_bytes(header)))
            if kind == "run":
                self._tasks.put((number, *task))
            else:
                self._stop(number)
        os._exit(0)  # The server has gone.

    def _stop(self, number: int) -> None:
        self._stopped = number
        while _is_in_fragile_code():
            self._send(PREPARING)
            time.sleep(_POLL_SECONDS)
        if self._running == number:
            _interrupt_main()

    def _repeat_lost_stop(self, lost: Any) -> None:
        """Python drops an interrupt that meets a finaliser or a callback."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_POLL_SECONDS, self._stop, [self._running]).start()
        else:
            sys.__unraisablehook__(lost)

    def _speak(self, outgoing: IO[bytes]) -> None:
        while True:
            outgoing.write(self._outbox.get())
            outgoing.flush()


def _is_in_fragile_code() -> bool:
    stack = traceback.walk_stack(sys._current_frames()[threading.main_thread().ident or 0])
    return any(str(f.f_globals.get("__name__")).partition(".")[0] in _FRAGILE for f, _ in stack)


def _interrupt_main() -> None:
    """A real signal also wakes a thread that waits, but Windows has none to send."""
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


if __name__ == "__main__":
    _Loop().run()
