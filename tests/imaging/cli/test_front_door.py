"""What a new user meets first: the help, the shell's completion, and their own folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import shellingham
import typer.main
import xarray as xr

import imaging
from imaging.cli import helping
from imaging.cli.main import app
from imaging.cli.printing import print_table
from imaging.report.tables import QUANTITY_LABELS
from tests.flags import every_flag
from tests.scenes import AT_SEA, SMALL

COMMANDS = typer.main.get_command(app).commands


def test_the_help_has_every_command_under_a_task_with_an_example(plumesonar):
    listed = plumesonar("--help").out
    assert all(f"{task}:" in listed for task in helping.EXAMPLES)
    for name in COMMANDS:
        own = plumesonar(name, "--help").out
        assert f"plumesonar {name} " in listed
        assert f"plumesonar {name} " in own.partition("Example:")[2]
        assert max(map(len, (own + listed).splitlines())) <= 80


def test_the_examples_use_real_options():
    examples = [text for task in helping.EXAMPLES.values() for text in task.values()]
    for name, *words in map(str.split, [*examples, *helping.SURVEY_EXAMPLES.values()]):
        command = COMMANDS[name].commands[words[0]] if name == "survey" else COMMANDS[name]
        known = {flag for parameter in command.params for flag in parameter.opts}
        assert {word for word in words if word.startswith(("--", "-o"))} <= known


def test_the_shell_completes_presets(plumesonar, monkeypatch):
    asked = {
        "_PLUMESONAR_COMPLETE": "complete_bash",
        "COMP_WORDS": "plumesonar run oil",
        "COMP_CWORD": "2",
    }
    for name, value in asked.items():
        monkeypatch.setenv(name, value)
    assert plumesonar().out.split() == ["oil-layer", "oil-survey"]


@pytest.mark.parametrize(
    "line", [line for line in sorted(every_flag()) if line.endswith((" -h", " --help"))]
)
def test_a_commands_help_lists_each_of_its_flags(line, plumesonar):
    command = line.rpartition(" ")[0]
    listed = plumesonar(*line.split()[1:]).out
    assert listed.startswith(f"Usage: {command} ")
    pairs = (pair.rpartition(" ") for pair in every_flag())
    own = {flag for owner, _, flag in pairs if owner == command}
    assert own <= set(listed.replace(",", " ").split())


def test_the_version_is_printed(plumesonar):
    assert plumesonar("--version").out == f"plumesonar {imaging.__version__}\n"


def test_the_shells_completion_is_shown_and_installed(plumesonar, monkeypatch, tmp_path):
    monkeypatch.setattr(shellingham, "detect_shell", lambda: ("bash", "/bin/bash"))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    script = plumesonar("--show-completion").out.strip()
    assert "_PLUMESONAR_COMPLETE=complete_bash" in script
    assert list(tmp_path.iterdir()) == []
    plumesonar("--install-completion")
    installed = tmp_path / ".bash_completions/plumesonar.sh"
    assert installed.read_text().strip() == script
    assert str(installed) in (tmp_path / ".bashrc").read_text()


def test_a_wide_table_fits_and_loses_nothing(capsys):
    cells = [f"0.{n}0123 (0.00{n}99 to 0.0{n}01)" for n in range(5)]
    print_table([list(QUANTITY_LABELS.values()), cells])
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert set(" ".join(cells).split()) <= set(printed.split())


def test_one_ping_is_singular(plumesonar):
    Path("a.toml").write_text(SMALL.to_toml())
    assert "(1 ping, " in plumesonar("run", "a.toml", "--pings", 1, "--no-report").out


def test_a_users_own_gpu_py_is_left_alone(tmp_path):
    (tmp_path / "gpu.py").write_text("raise SystemExit('the wrong one')")
    (tmp_path / "mine.py").write_text(
        "import imaging\n"
        "print(imaging.simulate({'pings': 1, 'sonar': {'elements': 8}}).attrs['device'])\n"
        "imaging.simulate({'pings': 1}, device='gpu')"
    )
    ended = subprocess.run(
        [sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.stdout == "cpu\n"
    assert "gpu.py hides plumesonar's own package" in ended.stderr


@pytest.mark.parametrize("kind", ["plane", "pass", "import", "sweep"])
def test_every_kind_of_store_goes_to_netcdf(kind, tmp_path):
    store = tmp_path / "results.zarr"
    if kind == "import":
        imaging.import_recordings(Path(__file__).parents[3] / "datasets/recordings", store)
    elif kind == "sweep":
        imaging.sweep(
            {"scenario": "seep", "vary": {"sonar.shading": ["hann"]}}, tmp_path, quick=True
        )
    else:
        scenario = SMALL if kind == "plane" else AT_SEA
        imaging.simulate(scenario.with_overrides({"pings": 2}), store, keep="channels,image")
    imaging.open_store(store).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    saved = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    xr.testing.assert_equal(saved, imaging.open_store(store))


def test_a_long_help_has_sections_and_none_shows_python(plumesonar):
    text = plumesonar("quantify", "--help").out
    assert text.startswith("Usage: plumesonar quantify [OPTIONS] STORE|FILE|FOLDER...\n")
    assert text.index("The fluid:") < text.index("  --d50-m ") < text.index("Running it:")
    for line in sorted(every_flag()):
        if line.endswith(" --help"):
            assert not re.search(r"<\w|\[\[|\{[A-Z]", plumesonar(*line.split()[1:]).out), line
