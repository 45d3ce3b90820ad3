import asyncio
import os
import time
from contextlib import closing

import psutil
import pytest

from fqrs_gateway.transports.studio import MAX_WAITING, DrawingError, Studio
from tests.support.waiting import eventually


def run(studio, *task):
    return asyncio.run(studio.run(*task))


@pytest.fixture
def studio():
    with closing(Studio()) as studio:
        yield studio


def test_one_child_does_all_the_work_at_a_lower_priority_and_ends_with_the_studio(studio):
    child = psutil.Process(run(studio, os.getpid))
    assert run(studio, os.getpid) == child.pid != os.getpid()
    assert child.nice() == min(19, os.nice(0) + 10)
    studio.close()
    assert not child.is_running()


@pytest.mark.parametrize("task", [(int, "Jo Doe"), (os._exit, 1)])
def test_a_failure_quotes_nothing_and_the_next_drawing_works(studio, task, caplog):
    with pytest.raises(DrawingError, match="could not be drawn"):
        run(studio, *task)
    assert "Doe" not in repr([vars(record) for record in caplog.records])
    assert run(studio, abs, -1) == 1


def test_a_drawing_that_hangs_is_ended():
    with closing(Studio(timeout_s=0.2)) as studio, pytest.raises(DrawingError):
        run(studio, time.sleep, 600)


def test_an_idle_child_ends_and_another_takes_over():
    with closing(Studio(idle_s=0.2)) as studio:
        child = psutil.Process(run(studio, os.getpid))
        eventually(lambda: child.status() == psutil.STATUS_ZOMBIE)
        assert run(studio, os.getpid) != child.pid


def test_past_the_limit_a_request_is_refused_and_not_queued(studio):
    async def crowd():
        tasks = [studio.run(time.sleep, 0.01) for _ in range(MAX_WAITING + 2)]
        return await asyncio.gather(*tasks, return_exceptions=True)

    assert [type(each) for each in asyncio.run(crowd())[MAX_WAITING - 1 :]] == [
        type(None),
        DrawingError,
        DrawingError,
    ]
    assert run(studio, abs, -1) == 1
