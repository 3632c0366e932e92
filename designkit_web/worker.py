"""The process in which the kit works, so that the page stays alive and any work can be ended.

Tasks run in its main thread, one at a time. Stopping one is a Ctrl-C there, after which the
solvers return their best design. The two processes exchange pickles over pipes of their own.
"""

import asyncio
import math
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from designkit.errors import DesignError

HEADER_BYTES = 8
_GRACE_SECONDS = 1.0  # For work that is no longer wanted to end, after each of two interrupts.
PREPARING = (
    "preparing"  # The process imports or compiles, which the next task would have to repeat.
)


class StoppedError(DesignError):
    """The work was stopped before it had a result."""

    def __init__(self, message: str = "It was stopped before there was a result.") -> None:
        super().__init__(message)


class Headway(NamedTuple):
    """How far a task has come. `share` is 0 where that is not known."""

    share: float
    note: str


def framed(message: Any) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(HEADER_BYTES) + body


class Worker:
    """The server's end. While it is `stopping`, no task begins."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._calls, self._spared_until = 0, 0.0
        self.stopping = False

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            # -P keeps the user's folder off the import path. In a session of its own, the
            # process does not get the terminal's Ctrl-C.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "designkit_web.tasks.loop"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                cwd=self._folder,
                start_new_session=True,
            )
            self._spared_until = math.inf  # Until its first message.
        return self._process

    async def call(
        self, watch: Callable[[Headway], None], task: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, list[str]]:
        """The task's value, and its warnings. Cancelling the call ends the task."""
        async with self._turn:
            process = await self.start()
            if self.stopping:
                raise StoppedError
            self._calls += 1
            self._send(("run", self._calls, task, arguments))
            answer = asyncio.ensure_future(self._answer(process, watch))
            try:
                value, warnings = await asyncio.shield(answer)
            except asyncio.CancelledError:
                await self._abandon(answer)
                raise
        if isinstance(value, DesignError):
            raise value
        return value, warnings

    def stop(self) -> None:
        """End the task that runs, or else the one that is about to."""
        self.stopping = True
        self._interrupt()

    def _interrupt(self) -> None:
        self._send(("stop", self._calls))

    async def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    def _send(self, message: Any) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.write(framed(message))

    async def _answer(
        self, process: asyncio.subprocess.Process, watch: Callable[[Headway], None]
    ) -> tuple[Any, list[str]]:
        assert process.stdout is not None
        try:
            while True:
                size = int.from_bytes(await process.stdout.readexactly(HEADER_BYTES))
                message = pickle.loads(await process.stdout.readexactly(size))
                if message == PREPARING:
                    self._spared_until = time.monotonic() + 2 * _GRACE_SECONDS
                elif isinstance(message, Headway):
                    watch(message)
                else:
                    return message
        except asyncio.IncompleteReadError:
            await process.wait()
            return DesignError("the work ended abruptly, perhaps for want of memory."), []

    async def _abandon(self, answer: "asyncio.Future[Any]") -> None:
        try:
            for _ in range(2):
                if not answer.done():
                    self._interrupt()
                    await asyncio.wait([answer], timeout=_GRACE_SECONDS)
                while not answer.done() and time.monotonic() < self._spared_until:
                    await asyncio.wait([answer], timeout=_GRACE_SECONDS)
        finally:
            if not answer.done():
                await self.close()
