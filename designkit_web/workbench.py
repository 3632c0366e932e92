"""All that the page shows. It lives in the server, so a reload or a second tab sees the same."""

import asyncio
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from designkit.errors import DesignError
from designkit.io.starters import starters, write_starter
from designkit.io.text import PathLike
from designkit_web.document import Document
from designkit_web.edits import Change, Place, edited, listing, renamed, table_at
from designkit_web.folder import Folder
from designkit_web.sketch import ProblemSketch
from designkit_web.tasks import plans, trusses
from designkit_web.tasks.common import ProblemText
from designkit_web.worker import Headway, Worker

_SETTLING_SECONDS = 0.15  # Changes that come closer together than this start one run.
# What the form's buttons add to a list, for the user to fill in.
_UNFILLED: dict[tuple[str, ...], tuple[Any, str]] = {
    ("constraints",): ("", "Type the constraint"),
    ("forbid",): ({}, "Type the forbidden combination"),
    ("domain", "holes"): ([], "Type the corners of the hole"),
    ("domain", "keep_out"): ([], "Type two opposite corners of the keep-out box"),
}


@dataclass
class Activity:
    """One task and what came of it. A `value` stays while `current` is False, to be shown faded."""

    label: str
    value: Any = None
    current: bool = False
    stopped: bool = False
    error: DesignError | None = None
    warnings: list[str] = field(default_factory=list)
    task: "asyncio.Task[None] | None" = None

    @property
    def is_running(self) -> bool:
        return self.task is not None and not self.task.done()

    def outdate(self) -> None:
        if self.task is not None:
            self.task.cancel()
        self.task, self.current, self.error = None, False, None


@dataclass
class Choices:
    """What the user looks at, which is no part of the problem."""

    tab: str = ""
    case: str | None = None
    members: int | None = None
    deformed: bool = False
    effect: Any = None
    sigma: Any = 1.0
    sheets: dict[str, Path] = field(default_factory=dict)
    opened: dict[str, bool] = field(default_factory=dict)


class Workbench:
    """The open document and the work on it. `version` grows whenever there is news to show."""

    def __init__(self, root: Path) -> None:
        self.folder = Folder(root)
        self.document: Document | None = None
        self.version, self.show_toml = 0, True
        self.headway: Headway | None = None
        self.began = 0.0
        self._worker, self._serving = Worker(self.folder.root), False
        self._reset()

    def _reset(self) -> None:
        self.design, self.power, self.fit = (
            Activity("Designing"),
            Activity("Finding the power"),
            Activity("Fitting"),
        )
        self.export = Activity("Writing the files")
        self.choices = Choices()
        self.posed: dict[str, Any] | None = None  # A truss problem's drawing, until its result.
        self.edited: Place | None = None
        self._solved: Any = None

    @property
    def activities(self) -> tuple[Activity, ...]:
        return self.design, self.fit, self.power, self.export

    @property
    def stopping(self) -> bool:
        return self._worker.stopping

    async def settled(self) -> None:
        """Wait for the design and the fit, also through further changes."""
        while tasks := [each.task for each in (self.design, self.fit) if each.is_running]:
            await asyncio.wait(filter(None, tasks))

    async def start(self) -> None:
        await self._worker.start()
        self._serving = True
        self.run()

    async def close(self) -> None:
        tasks = [activity.task for activity in self.activities if activity.task is not None]
        for activity in self.activities:
            activity.outdate()
        await self._worker.close()
        await asyncio.gather(*tasks, return_exceptions=True)

    def open(self, path: PathLike) -> None:
        self._take(Document.open(self.folder, path))

    def open_starter(self, name: str) -> None:
        """The tables that a starter names are written to the folder. The starter itself is not."""
        own, *tables = starters()[name]
        for table in tables:
            self.folder.locate(table.name)
        write_starter(tables, self.folder.root)
        self.open_text(own.read_text("utf-8"), own.name)

    def open_text(self, text: str, name: str) -> None:
        self._take(Document(self.folder, text, Path(name)))

    def _take(self, document: Document) -> None:
        for activity in self.activities:
            activity.outdate()
        self._reset()
        self.document = document
        self.run()

    def type(self, text: str) -> None:
        self.revise(lambda document: document.change(text, "editor"))

    def edit(self, changes: Iterable[Change], source: str = "") -> None:
        """The first of the changes is taken for the cause of any error that follows."""
        if made := list(changes):
            self.revise(lambda own: own.change(edited(own.text, made), source), made[0][0])

    def rename(self, place: Place, name: str) -> None:
        self.revise(lambda own: own.change(renamed(own.text, place, name)), (*place[:-1], name))

    def revise(self, change: Callable[[Document], None], place: Place | None = None) -> None:
        """Change the document, and run it again unless only its comments or layout differ."""
        assert self.document is not None
        kind = self.document.kind
        change(self.document)
        if self.document.kind != kind:
            self._take(self.document)
        self.edited = place
        self.version += 1
        if self._problem() != self._solved or self.design.error is not None:
            self.run()

    def _problem(self) -> Any:
        """The order of keys counts, as that of factors does."""
        return self.document and (repr(self.document.data), self.document.path.parent)

    def run(self) -> None:
        self.version += 1
        if self.document is None or not self._serving:
            return
        for activity in self.activities:
            activity.outdate()
        self._solved = self._problem()
        self._restart_clock()
        if self.document.kind == "truss":
            self._begin(self.design, partial(self._solve_truss, self.document, self._source()))
        else:
            self._begin(self.design, partial(self._call, plans.solve, self._source()))
        self.refit()

    async def _solve_truss(self, document: Document, source: ProblemText) -> tuple[Any, list[str]]:
        """What cannot be sketched is drawn from the problem that the kit has built."""
        if self.design.value is None and not ProblemSketch(document.data or {}).is_editable:
            self.posed, _ = await self._call(trusses.pose, source)
            self.version += 1
        return await self._call(trusses.solve, source)

    def next_step(self) -> str:
        """What a sketch or a form lacks before it is a problem at all."""
        if self.document is None or not (data := self.document.data):
            return ""
        for place, (empty, step) in _UNFILLED.items():
            if empty in listing(data, *place):
                return f"{step}, or remove it."
        if self.document.kind != "truss":
            return ""
        if not table_at(data, "domain").keys() & {"size", "outline", "nodes"}:
            return "Draw the outline of the space that the truss may fill."
        if "support" not in data:
            return "Place the supports."
        return "" if "load" in data or data.get("self_weight") else "Place a load."

    def stop(self) -> None:
        self._worker.stop()

    def _source(self) -> ProblemText:
        assert self.document is not None
        return ProblemText(self.document.text, self.document.path)

    def find_power(self) -> None:
        self.power.outdate()
        if self.design.current:
            given = self.design.value.pickled, self.choices.effect, self.choices.sigma
            self._begin(self.power, partial(self._call, plans.power, self._source(), *given))

    def add_sheet(self, name: str, content: bytes) -> None:
        """A second upload of one name is a correction, and takes the first one's place."""
        self.choices.sheets[name] = self.folder.keep_upload(name, content)
        self.refit()

    def drop_sheet(self, name: str) -> None:
        """The file stays in the folder."""
        self.choices.sheets.pop(name, None)
        self.refit()

    def refit(self) -> None:
        self.fit.outdate()
        self.version += 1
        if self.choices.sheets:
            sheets = [*self.choices.sheets.values()]
            self._begin(self.fit, partial(self._call, plans.fit, self._source(), sheets))
        else:
            self.fit.value, self.fit.warnings = None, []

    async def files(self, task: Callable[..., Any], *arguments: Any) -> dict[str, Any] | None:
        """What a task writes into a scratch folder. None if the problem changes meanwhile."""

        async def write() -> tuple[Any, list[str]]:
            try:
                with tempfile.TemporaryDirectory(prefix=".designkit-", dir=self.folder.root) as out:
                    return await self._call(task, *arguments, Path(out))
            except OSError as error:
                raise DesignError(f"the folder cannot be written to ({error.strerror})") from None

        activity = self.export
        activity.outdate()
        activity.task = own = asyncio.create_task(self._attend(activity, write))
        await asyncio.wait([own])
        if activity.task is own and activity.error is not None:
            raise activity.error
        return activity.value if activity.task is own else None

    async def _call(self, task: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
        return await self._worker.call(self._watch, task, *arguments)

    def _begin(self, activity: Activity, work: Callable[[], Awaitable[Any]]) -> None:
        async def call() -> tuple[Any, list[str]]:
            await asyncio.sleep(_SETTLING_SECONDS)
            return await work()

        activity.task = asyncio.create_task(self._attend(activity, call))

    async def _attend(self, activity: Activity, call: Callable[[], Awaitable[Any]]) -> None:
        if sum(each.is_running for each in self.activities) == 1:
            self._restart_clock()
        self.version += 1
        try:
            activity.value, activity.warnings = await call()
            activity.current, activity.stopped = True, self.stopping
        except DesignError as error:
            activity.error, activity.warnings = error, []
        self._restart_clock()
        self.version += 1

    def _restart_clock(self) -> None:
        self.began, self.headway, self._worker.stopping = time.monotonic(), None, False

    def _watch(self, headway: Headway) -> None:
        self.headway = headway
