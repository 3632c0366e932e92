"""The process in which the kit works, so that the page stays alive and any work can be ended.

Tasks run in its main thread, one at a time. Stopping one is a Ctrl-C there, after which the
solvers return their best design. The two processes exchange pickles over pipes of their own.
"""

import asyncio
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from designkit.errors import DesignError

HEADER_BYTES = 8
_GRACE_SECONDS = 1.0  # For work that is no longer wanted to end, after each of two interrupts.


class StoppedError(DesignError):
    """The work was stopped before it had a result."""


class Headway(NamedTuple):
    """How far a task has come. `share` is 0 where that is not known."""

    share: float
    note: str


def framed(message: Any) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(HEADER_BYTES) + body


class Worker:
    """The server's end."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._calls = 0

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
        return self._process

    async def call(
        self, watch: Callable[[Headway], None], task: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, list[str]]:
        """The task's value, and its warnings. Cancelling the call ends the task."""
        async with self._turn:
            process = await self.start()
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

    def interrupt(self) -> None:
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
                if not isinstance(message, Headway):
                    return message
                watch(message)
        except asyncio.IncompleteReadError:
            await process.wait()
            return DesignError("the work ended abruptly, perhaps for want of memory."), []

    async def _abandon(self, answer: "asyncio.Future[Any]") -> None:
        try:
            for _ in range(2):
                if not answer.done():
                    self.interrupt()
                    await asyncio.wait([answer], timeout=_GRACE_SECONDS)
        finally:
            if not answer.done():
                await self.close()
