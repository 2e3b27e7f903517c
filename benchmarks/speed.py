"""Every speed figure, as ratios within one run. Needs the `benchmark` extra for the peers."""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks import peers, stages
from benchmarks.measure import best_s, command_cost, machine, table, yardstick_s
from imaging import PlumesonarWarning


def pings(device: str) -> None:
    costs, y_s = {}, yardstick_s()
    with tempfile.TemporaryDirectory() as folder:
        options = "-o", f"{folder}/run.zarr", "--overwrite", "--no-report", "--device", device
        command_cost("run", "oil-layer", *options, "--pings", 1)  # compiles, if need be
        for preset, most in (("paper", 200), ("oil-layer", 100)):
            few, many = (command_cost("run", preset, *options, "--pings", n) for n in (20, most))
            memory = f"{few.peak_gb:.2f} GB for 20 pings, {many.peak_gb:.2f} GB for {most}"
            costs[preset] = (many.seconds - few.seconds) / (most - 20), memory
            y_s = min(y_s, yardstick_s())
    print(f"Y = {y_s:.3f} s")
    rows = [(name, f"{s:.3f} s", f"{s / y_s:.2f} Y", memory) for name, (s, memory) in costs.items()]
    table(("preset", "each further ping", "ratio", "peak memory"), *rows)


def start_up() -> None:
    help_s = best_s(
        lambda: subprocess.run([sys.executable, "-m", "imaging", "--help"], capture_output=True)
    )
    with tempfile.TemporaryDirectory() as folder:
        run = "run", "paper", "--pings", 1, "--no-report", "--overwrite", "-o", f"{folder}/a.zarr"
        cold, *warm = (
            command_cost(*run, environment={"NUMBA_CACHE_DIR": folder}) for _ in range(3)
        )
    assert "Compiling" in cold.stderr
    assert "Compiling" not in warm[0].stderr
    warm_s = min(cost.seconds for cost in warm)
    table(
        ("`--help`", "one ping of `paper` from the shell", "more for the first run"),
        (f"{help_s:.2f} s", f"{warm_s:.1f} s", f"{cold.seconds - warm_s:.0f} s"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of: pings start-up stages curves born beams")
    parser.add_argument(
        "--device", choices=["cpu", "gpu"], default="cpu", help="gpu times pings only"
    )
    parser.add_argument("--figure", type=Path, default=Path("curves.png"))
    arguments = parser.parse_args()
    parts = {
        "pings": lambda: pings(arguments.device),
        "start-up": start_up,
        "stages": stages.stage_times,
        "curves": lambda: stages.curves(arguments.figure),
        "born": peers.born_sum,
        "beams": peers.delay_and_sum,
    }
    warnings.simplefilter("ignore", PlumesonarWarning)
    print(machine())
    for name in arguments.parts or (parts if arguments.device == "cpu" else ["pings"]):
        parts[name]()


if __name__ == "__main__":
    main()
