"""Time the short jobs, which are mostly fixed cost, in turns with an earlier release."""

import argparse
import compileall
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import ROOT, command_cost, machine, table
from benchmarks.speed import unpack_release

RELEASE = "ba90920"
_DEMO = "run paper -o paper.zarr"
_SWEEP = "sweep datasets/sweeps/screening.toml --quick -o screened"
_HEADER = "now, s", f"{RELEASE}, s", "share of its time"


def tutorial_commands() -> list[str]:
    """Give those that the tutorials ask you to run, in their order."""
    pages = sorted((ROOT / "docs").glob("tutorial-*.md"))
    text = "".join(page.read_text("utf-8") for page in pages)
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return re.findall(r"^plumesonar (.*)", "".join(blocks), re.MULTILINE)


def in_turns(commands: Sequence[str], sources: Sequence[Path], caches: Path) -> list[list[float]]:
    """Give the seconds `[command][source]`. Each source works in a new folder of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(number)) for number in range(len(sources))]
        for folder in folders:
            shutil.copytree(ROOT / "datasets", folder / "datasets")

        def seconds(command: str, number: int) -> float:
            settings = {
                "PYTHONPATH": str(sources[number]),
                "NUMBA_CACHE_DIR": str(caches / str(number)),
            }
            words = shlex.split(command)
            return command_cost(*words, environment=settings, source=folders[number]).seconds

        return [[seconds(command, n) for n in range(len(sources))] for command in commands]


def row_of(name: str, turns: Sequence[Sequence[float]]) -> tuple[str, ...]:
    """Give the medians of `turns[round][(now, release)]`, and the range of their ratio."""
    shares = [now_s / release_s for now_s, release_s in turns]
    times = (f"{statistics.median(side):.1f}" for side in zip(*turns, strict=True))
    span = f" ({min(shares):.2f} to {max(shares):.2f})" * (len(shares) > 1)
    return name, *times, f"{statistics.median(shares):.2f}{span}"


def _name(command: str) -> str:
    return f"`{' '.join(command.split()[:2])}`"


def tutorials(commands: Sequence[str], sources: Sequence[Path], caches: Path, rounds: int) -> None:
    """The first round finds numba's cache empty, as after an install."""
    cold, *warm = (in_turns(commands, sources, caches) for _ in range(1 + rounds))
    rows = [row_of(_name(line), [each[n] for each in warm]) for n, line in enumerate(commands)]
    totals = [sum(side) for side in zip(*cold, strict=True)]
    table(
        ("command", *_HEADER),
        *rows,
        row_of(f"{_name(commands[0])}, first after an install", [cold[0]]),
        row_of("all of them, first after an install", [totals]),
    )


def sweep(sources: Sequence[Path], caches: Path) -> None:
    table(("command", *_HEADER), row_of("`sweep --quick`", in_turns([_SWEEP], sources, caches)))


def _demo_s(commit: str) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        clone = Path(scratch, "clone")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, clone], check=True)
        subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=clone, check=True)
        caches = {name: f"{scratch}/{name}" for name in ("UV_CACHE_DIR", "PIP_CACHE_DIR")}
        unset = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR"
        settings = {name: value for name, value in os.environ.items() if name not in unset}
        python = Path(sys.base_prefix, "bin", "python3")  # not that of this environment
        start_s = time.perf_counter()
        subprocess.run(
            ["make", "demo", f"PYTHON={python}"],
            cwd=clone,
            env=settings | caches | {"MPLCONFIGDIR": f"{scratch}/fonts"},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - start_s


def demo() -> None:
    """It clones the last commit, and downloads every package."""
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    turn = [_demo_s(commit) for commit in (head, RELEASE)]
    table(("command", *_HEADER), row_of("`make demo` on a fresh clone", [turn]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of: tutorials sweep demo; the first two if none")
    parser.add_argument("--rounds", type=int, default=2, help="of the tutorials, once compiled")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        caches = Path(scratch)
        sources = ROOT, caches / "release"
        commands = [_DEMO, *tutorial_commands()]
        parts = {
            "tutorials": lambda: tutorials(commands, sources, caches, arguments.rounds),
            "sweep": lambda: sweep(sources, caches),
            "demo": demo,
        }
        if unknown := set(arguments.parts) - set(parts):
            parser.error(f"{min(unknown)} is no part")
        unpack_release(sources[1], RELEASE)
        for source in sources:  # as an install would
            compileall.compile_dir(source / "imaging", quiet=1)
        print(machine())
        for part in arguments.parts or ("tutorials", "sweep"):
            parts[part]()


if __name__ == "__main__":
    main()
