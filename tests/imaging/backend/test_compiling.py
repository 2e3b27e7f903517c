import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import psutil
import pytest

from imaging.backend import compilers, compiling
from imaging.backend.simd import kernel
from tests import kernels

ROOT = Path(__file__).parents[3]
ADVICE = "run `python -m tests.kernels`"


def test_varied_jobs_give_each_kernel_one_signature_and_it_is_the_recorded_one(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    signatures, _ = kernels.watch()
    recorded = json.loads(compiling.RECORD.read_text("utf-8"))["signatures"]
    assert signatures == {name: {text} for name, text in recorded.items()}, ADVICE
    for name in recorded:
        assert compiling.recorded_signature(name) in compiling.KERNELS[name].signatures
    sources = [path.read_text("utf-8") for path in (ROOT / "imaging").rglob("*.py")]
    written = sum(text.count("\n@kernel\n") for text in sources)
    assert len(recorded) == written, "add a job that calls the new kernel to tests/kernels.py"


@kernel
def _total(pair):
    return pair[0][0] + pair[1][0]


def test_a_read_only_array_takes_the_same_machine_code():
    fixed = np.frombuffer(np.float64(2).tobytes())
    free = np.ones(1)
    totals = [_total(pair) for pair in [(fixed, free), (free, free), (fixed, fixed)]]
    assert totals == [3, 2, 4]
    assert len({result.entry_point for result in _total.overloads.values()}) == 1


def test_the_kernels_to_come_are_those_of_the_jobs_most_alike(monkeypatch):
    jobs = {"plane": list("abcz"), "sea": list("adez"), "bare sea": list("adz"), "search": ["s"]}
    record = {"jobs": jobs, "signatures": dict.fromkeys("abcdezs")}
    monkeypatch.setattr(compiling, "_record", lambda: record)
    assert compiling.expected_after("a", {"a"}) == ["z", "d"]
    assert compiling.expected_after("b", {"a", "b"}) == ["c", "z"]
    assert compiling.expected_after("new", {"a", "new"}) == []


FILES = {
    "constants.py": "FACTOR = 2\n",
    "parts.py": """
from imaging.backend.simd import inline
@inline
def shifted(value):
    return value + 1
""",
    "steps.py": """
import os, numba.core.event
from imaging.backend.simd import kernel
from toy.constants import FACTOR
from toy.parts import shifted
@kernel
def first(value):
    return FACTOR * shifted(value)
@kernel
def second(value):
    return value + 10
class Log(numba.core.event.Listener):
    def on_start(self, event):
        if hasattr(event.data["dispatcher"], "name"):
            with open("compiled.txt", "a") as log:
                print(event.data["dispatcher"].__name__, os.getpid(), file=log)
    def on_end(self, event):
        pass
numba.core.event.register("numba:compile", Log())
""",
}
# It has no guard, and waits until the processes that it starts have done their work.
SCRIPT = """
import os, pathlib, sys, time, psutil
from imaging.backend import compilers, compiling
from toy import steps
compiling.RECORD = pathlib.Path("record.json")
compiling._PATIENCE_S = float(os.environ.get("PATIENCE_S", 100))
compilers.spare_cores = lambda: int(os.environ.get("SPARE", 1))
exec(os.environ.get("BEFORE", ""))
value = steps.first(1)
exec(os.environ.get("BETWEEN", "while compilers._running: time.sleep(0.01)"))
print(steps.second(value), os.getpid())
"""
# This keeps the other process busy for good, and tells its number.
STUCK = """
import functools
compilers.run_aside([functools.partial(time.sleep, 1000)], pathlib.Path("."))
while compilers._tasks: time.sleep(0.01)
print(psutil.Process().children()[0].pid, flush=True)
"""


class Toy:
    """A package of two kernels, with a cache of its own."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "toy").mkdir()
        for name, text in FILES.items():
            (folder / "toy" / name).write_text(text)
        (folder / "script.py").write_text(SCRIPT)
        names = ["toy.steps:first", "toy.steps:second"]
        record = {"signatures": dict.fromkeys(names, "int64"), "jobs": {"toy": names}}
        (folder / "record.json").write_text(json.dumps(record))

    def start(self, **settings):
        own = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(self.folder / "cache")}
        return subprocess.Popen(
            [sys.executable, "-B", "script.py"],
            cwd=self.folder,
            env=os.environ | own | {"PYTHONDONTWRITEBYTECODE": "1"} | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, **settings):
        """Give the result, and the kernels compiled by the script and by other processes."""
        log = self.folder / "compiled.txt"
        log.write_text("")
        out, err = self.start(**settings).communicate()
        assert err == ""
        value, pid = out.split()
        rows = [line.split() for line in log.read_text().splitlines()]
        own = [name for name, by in rows if by == pid]
        return int(value), own, [name for name, by in rows if by != pid]


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_another_process_compiles_ahead_and_the_next_command_compiles_nothing(toy):
    assert toy.run() == (14, ["first"], ["second"])
    assert toy.run(BETWEEN="assert not psutil.Process().children()") == (14, [], [])


def test_an_edit_in_another_file_compiles_anew_only_what_it_changes(toy):
    toy.run(SPARE="0")
    (toy.folder / "toy/constants.py").write_text("FACTOR = 3\n")
    assert toy.run() == (16, ["first"], [])
    (toy.folder / "toy/parts.py").write_text(FILES["parts.py"].replace("+ 1", "+ 2"))
    assert toy.run() == (19, ["first"], [])


def test_two_commands_at_once_compile_each_kernel_once(toy):
    commands = [toy.start(BETWEEN="") for _ in range(2)]
    assert [command.communicate()[0].split()[0] for command in commands] == ["14", "14"]
    assert sorted((toy.folder / "compiled.txt").read_text().split()[::2]) == ["first", "second"]


@pytest.mark.parametrize(
    "settings",
    [
        {"SPARE": "0"},
        {"BEFORE": "sys.executable = '/opt/viewer'"},
        {"BEFORE": "sys.executable = '/nowhere/python'"},
        {"BETWEEN": "for child in psutil.Process().children(): child.kill()"},
    ],
    ids=["one core", "embedded", "no interpreter", "killed"],
)
def test_without_other_processes_the_job_compiles_for_itself(toy, settings):
    assert toy.run(**settings)[:2] == (14, ["first", "second"])


def test_with_no_writable_cache_each_command_compiles_for_itself(toy):
    # Files in the folders' places stop even root.
    for name in ("cache", "toy/__pycache__", "home"):
        (toy.folder / name).touch()
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(toy.folder / "home"))
    assert toy.run(**home) == (14, ["first", "second"], [])


def test_a_suspended_command_holds_up_no_other(toy):
    toy.run(SPARE="0")
    for path in toy.folder.rglob("*.nb?"):
        path.unlink()
    (folder,) = (toy.folder / "cache").iterdir()
    with filelock.FileLock(folder / "first.lock"):
        assert toy.run(SPARE="0", PATIENCE_S="0.1") == (14, ["first", "second"], [])


def test_an_interrupted_job_waits_for_no_more_compiling(toy):
    interrupted = """
import signal, threading
from imaging.backend.interrupts import INTERRUPTED
from imaging.pipeline.engine.threads import run_locally
signal.signal(signal.SIGINT, signal.default_int_handler)
def task(_):
    time.sleep(0.5)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    INTERRUPTED.wait(20)
    steps.second(1)
try:
    run_locally(task, [0], 1, print)
except KeyboardInterrupt:
    assert not steps.second.overloads
"""
    if os.name == "nt":
        pytest.skip("Windows sends no interrupt to one thread")
    assert toy.run(SPARE="0", BEFORE=interrupted)[:2] == (14, ["first", "second"])


@pytest.mark.parametrize("ending", ["exit", "interrupt", "kill"])
def test_no_process_outlives_the_job(toy, ending):
    if ending == "interrupt" and os.name == "nt":
        pytest.skip("Windows sends no interrupt to one process")
    wait = "sys.exit()" if ending == "exit" else "time.sleep(120)"
    # A shell starts its background jobs deaf to interrupts, and their children inherit that.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    with toy.start(BEFORE=listen + STUCK + wait) as job:
        pid = int(job.stdout.readline())
        if ending == "interrupt":
            job.send_signal(signal.SIGINT)
        elif ending == "kill":
            job.kill()
    deadline = time.monotonic() + 60
    while _is_alive(pid) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not _is_alive(pid)


def _is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_one_thread_for_numba_means_no_spare_core(monkeypatch):
    monkeypatch.setattr(compilers.numba.config, "NUMBA_NUM_THREADS", 1)
    assert compilers.spare_cores() == 0
