import os
import pkgutil

import psutil
import pytest

from imaging.errors import PlumesonarWarning
from imaging.pipeline.engine import side_work
from imaging.pipeline.engine.side_work import shared_map

# The other process must import the task, and tests are no package that it could.
TASK = """
import os, pathlib, time
from imaging.errors import warn

def task(part):
    number, owner, folder, fault = part
    mark = pathlib.Path(folder, "taken")
    if os.getpid() != owner:
        if number < 5:
            mark.touch()
            time.sleep(1000)
        if fault:
            mark.touch()
            exec(fault)
    elif number == 1:
        sum(range(10**6))
    elif number == 2:
        while not mark.exists():
            time.sleep(0.01)
    warn(f"part {number}")
    return number, os.getpid() == owner
"""


@pytest.fixture
def task(tmp_path, monkeypatch):
    (tmp_path / "side_task.py").write_text(TASK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(side_work, "_WORTH_A_PROCESS_S", 1e-9)
    return pkgutil.resolve_name("side_task:task")


@pytest.mark.parametrize("fault", ["", "1 / 0", "os._exit(3)"])
def test_the_answers_and_warnings_come_in_order_whatever_the_other_process_does(
    task, tmp_path, fault
):
    parts = [(number, os.getpid(), str(tmp_path), fault) for number in range(8)]
    before = psutil.Process().children()
    finished = []
    with pytest.warns(PlumesonarWarning) as said:
        answers = shared_map(task, parts, 2, finished.append)
    assert answers == [(number, bool(fault) or number < 5) for number in range(8)]
    assert [str(each.message) for each in said] == [f"part {number}" for number in range(8)]
    assert sorted(finished) == parts
    assert psutil.Process().children() == before


@pytest.mark.parametrize(("workers", "worth_s"), [(1, 1e-9), (8, 1e9)])
def test_one_worker_or_short_work_starts_no_process(monkeypatch, workers, worth_s):
    monkeypatch.setattr(side_work, "_WORTH_A_PROCESS_S", worth_s)
    monkeypatch.setattr(side_work, "SideProcess", None)
    assert shared_map(abs, [-1, -2, -3, -4], workers, lambda _: None) == [1, 2, 3, 4]
