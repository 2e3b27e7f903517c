"""Timing and memory measures that the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]


def best_s(action: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gb: float
    stderr: str


def command_cost(
    *arguments: object, environment: dict[str, str] | None = None, source: Path = ROOT
) -> Cost:
    """The wall time and peak resident memory of one `plumesonar` command, run from `source`."""
    # A child starts with its parent's peak, so a small go-between does the measuring.
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [
        sys.executable,
        "-c",
        launcher,
        sys.executable,
        "-m",
        "imaging",
        *map(str, arguments),
    ]
    ended = subprocess.run(
        command,
        capture_output=True,
        text=True,
        env=os.environ | (environment or {}),
        check=False,
        cwd=source,
    )
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    seconds, peak = map(float, ended.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, ended.stderr)


def table(*rows: tuple[object, ...]) -> None:
    """Print Markdown; the first row is the header."""
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    print("", *(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n", flush=True)
