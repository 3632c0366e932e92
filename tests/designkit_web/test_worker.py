"""Work ends when it is told to, and leaves the process fit for the next task."""

import asyncio

import pytest

from designkit_web.workbench import Workbench
from designkit_web.worker import StoppedError, Worker


def test_a_stop_before_the_task_has_begun_is_not_lost(tmp_path):
    async def stopped():
        workbench = Workbench(tmp_path)
        await workbench.start()
        workbench.open_starter("cantilever")
        await asyncio.sleep(0)
        workbench.stop()
        await workbench.settled()
        error = workbench.design.error
        await workbench.close()
        return error

    assert isinstance(asyncio.run(stopped()), StoppedError)


def test_an_import_is_finished_before_its_task_is_stopped(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nopen('begun', 'w').close()\ntime.sleep(0.5)\nopen('ended', 'w').close()\n"
    )
    task = "import sys, time; sys.path.append('.'); import slow; time.sleep(600)"

    async def work():
        worker = Worker(tmp_path)
        try:
            call = asyncio.create_task(worker.call(print, exec, task, {}))
            while not (tmp_path / "begun").exists():
                await asyncio.sleep(0.01)
            worker.stop()
            with pytest.raises(StoppedError):
                await call
        finally:
            await worker.close()

    asyncio.run(work())
    assert (tmp_path / "ended").exists()
