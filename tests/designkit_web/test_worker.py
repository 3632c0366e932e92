"""Work ends when it is told to, and leaves the process fit for the next task."""

import asyncio

import pytest

from designkit.parsing.units import is_unit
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


def test_a_stop_at_an_awkward_moment_ends_the_task_and_spoils_nothing(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nopen('importing', 'w').close()\ntime.sleep(0.5)\nopen('whole', 'w').close()\n"
    )
    tasks = {
        "importing": "import sys; sys.path.append('.'); import slow",
        "units": "import pint; units = pint.get_application_registry().get(); "
        "open('units', 'w').close(); units.Quantity",
        "finalising": "import time, weakref; "
        "weakref.finalize(set(), lambda: [open('finalising', 'w').close(), time.sleep(600)])",
    }

    async def work():
        worker = Worker(tmp_path)
        try:
            for sign, task in tasks.items():
                endless = f"{task}; import time; time.sleep(600)"
                call = asyncio.create_task(worker.call(print, exec, endless, {}))
                while not (tmp_path / sign).exists():
                    await asyncio.sleep(0.01)
                await asyncio.sleep(0.05)
                worker.stop()
                with pytest.raises(StoppedError):
                    await call
                worker.stopping = False
            return await worker.call(print, is_unit, "kip")
        finally:
            await worker.close()

    assert asyncio.run(work()) == (True, [])
    assert (tmp_path / "whole").exists()
