"""The benchmark of the short jobs, on a job that is shorter still."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The second source is a stand-in that notes where it ran, so this needs no git history.
STAND_IN = "import os, sys; open(sys.argv[0] + '.log', 'a').write(os.getcwd() + '\\n')"
TRIAL = """
import json, pathlib, sys
from benchmarks import short_jobs
other = pathlib.Path(sys.argv[1])
print(json.dumps(short_jobs.tutorial_commands()))
print(json.dumps(short_jobs.row_of("job", [(1, 4), (3, 4), (4, 8)])))
short_jobs.tutorials(["init paper"], [short_jobs.ROOT, other], other, 2)
"""


def test_it_times_the_tutorials_commands_in_turns_with_another_source(tmp_path):
    (tmp_path / "imaging").mkdir()
    (tmp_path / "imaging/__init__.py").touch()
    (tmp_path / "imaging/__main__.py").write_text(STAND_IN)
    printed = subprocess.check_output([sys.executable, "-c", TRIAL, tmp_path], cwd=ROOT, text=True)
    commands, row, *rest = printed.splitlines()
    names = [command.split()[0] for command in json.loads(commands)]
    assert names == ["find", "quantify", "budget", "run", "quantify"]
    assert json.loads(row) == ["job", "3.0", "4.0", "0.50 (0.25 to 0.75)"]
    assert sum("`init paper`" in line for line in rest) == 2
    assert len(set((tmp_path / "imaging/__main__.py.log").read_text().splitlines())) == 3
