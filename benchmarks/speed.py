"""The cost of a ping from the noise to the store, and the peak memory."""

import argparse
import tempfile

from benchmarks.measure import command_cost, machine, table, yardstick_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    device = parser.parse_args().device
    y_s = yardstick_s()
    print(f"{machine()}; Y = {y_s:.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        options = "-o", f"{folder}/run.zarr", "--overwrite", "--no-report", "--device", device
        _, few, many = (command_cost("run", "paper", *options, "--pings", n) for n in (1, 20, 200))
    ping_s = (many.seconds - few.seconds) / 180
    table(
        ("each further ping", "peak memory, 20 pings", "200 pings"),
        (
            f"{ping_s:.3f} s = {ping_s / y_s:.2f} Y",
            f"{few.peak_gb:.2f} GB",
            f"{many.peak_gb:.2f} GB",
        ),
    )


if __name__ == "__main__":
    main()
