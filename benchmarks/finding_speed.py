"""The time that `find` takes for each further GB of a raw line, and its memory.

Beside it stand an older release, the reading of the bytes alone, and a peer that only decodes them.
The peer needs the `benchmark` extra.
"""

import argparse
import importlib.util
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from pyproj import Geod

from benchmarks.measure import ROOT, command_cost, machine, table
from benchmarks.speed import RELEASE, unpack_release
from datasets.trials.surveys import ORIGIN_DEG, SOUND_M_S, SPEED_M_S, Survey
from imaging.io.kongsberg import all_writer
from imaging.io.streams import sha256_of

# An EM 710's beams and samples, in water 210 m deep.
LONG = {
    "beams": 256,
    "samples": 1100,
    "step_m": 0.32,
    "beam_deg": 1.0,
    "slab_deg": 1.0,
    "interval_s": 1.0,
    "depth_m": 210.0,
}
PING_BYTES = 294_000
DISTINCT_FANS = 97
_START_MS = 1_709_168_400_000


def write_line(path: Path, pings: int, fans: list) -> None:
    """Write all that a real sonar logs, since the peer needs it: with a profile and an attitude."""
    survey = Survey(**LONG)
    pulse_s = 2 * survey.step_m / SOUND_M_S
    sonar = all_writer.LoggedSonar(
        serial=7,
        frequency_hz=100e3,
        sound_speed_m_s=SOUND_M_S,
        sample_rate_hz=1 / pulse_s,
        first_sample=0,
        pulse_length_s=1.5 * pulse_s,
        bandwidth_hz=1 / pulse_s,
        chirp=False,
        absorption_db_km=30.0,
        beam_width_deg=survey.beam_deg,
        along_track_deg=survey.slab_deg,
        steering_deg=survey.angle_deg,
    )
    angle = np.radians(survey.angle_deg)
    directions = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    earth = Geod(ellps="WGS84")
    with path.open("wb") as file:
        file.write(all_writer.installation(sonar, _START_MS, survey.array_depth_m, "Made up."))
        file.write(all_writer.runtime(sonar, 0, _START_MS, survey.range_m[-1]))
        levels = np.array([0, 400]), SOUND_M_S - np.array([0, 10])
        file.write(all_writer.profile(sonar, _START_MS, *levels))
        for number in range(pings):
            steps, bottom, heave_m = fans[number % len(fans)]
            time_s = number * survey.interval_s
            longitude, latitude, _ = earth.fwd(*ORIGIN_DEG[::-1], 0, SPEED_M_S * time_s)
            bottom_m = np.where(bottom > 0, bottom * survey.step_m, np.nan)
            ping = all_writer.LoggedPing(
                number=number,
                time_ms=_START_MS + round(1000 * time_s),
                latitude_deg=latitude,
                longitude_deg=longitude,
                speed_m_s=SPEED_M_S,
                course_deg=0.0,
                heading_deg=0.0,
                roll_deg=0.0,
                pitch_deg=np.sin(time_s),
                heave_m=heave_m,
                array_depth_m=survey.array_depth_m + heave_m,
                bottom_range_m=bottom_m,
                soundings_m=bottom_m[:, None] * directions,
                steps=steps,
            )
            file.writelines(all_writer.ping_datagrams(sonar, ping))


def read_bytes(path: Path) -> None:
    block = bytearray(2**21)
    with path.open("rb", buffering=0) as file:
        while file.readinto(block):
            pass


def take_digest(path: Path) -> None:
    sha256_of(path, path.stat().st_size)


def decode_by_peer(path: Path) -> None:
    from themachinethatgoesping.echosounders.kongsbergall import KongsbergAllFileHandler

    pings = KongsbergAllFileHandler([str(path)], show_progress=False).get_pings()
    assert len(pings) > 0
    for ping in pings:
        assert ping.watercolumn.get_av().shape == (LONG["beams"], LONG["samples"])


def _timed(action):
    def cost(path: Path) -> tuple[float, None]:
        start = time.perf_counter()
        action(path)
        return time.perf_counter() - start, None

    return cost


def _finding(source: Path):
    def cost(path: Path) -> tuple[float, float]:
        with tempfile.TemporaryDirectory(dir=path.parent) as output:
            spent = command_cost("find", path, "-o", output, source=source)
        return spent.seconds, spent.peak_gb

    return cost


def compare(folder: Path, gigabytes: list[float], rounds: int, release: str | None) -> None:
    """All take turns, so that they meet the same moods of a shared machine."""
    counts = [round(size * 1e9 / PING_BYTES) for size in gigabytes]
    fans = list(Survey(pings=min(DISTINCT_FANS, max(counts)), **LONG).fans())
    first, small, large = (folder / f"{name}.all" for name in ("first", "small", "large"))
    for path, pings in zip((first, small, large), (30, *counts), strict=True):
        write_line(path, pings, fans)
    small_gb, large_gb = (path.stat().st_size / 1e9 for path in (small, large))
    jobs = {"`find`": _finding(ROOT)}
    if release:
        jobs[f"`find` of {release}"] = _finding(unpack_release(folder / "release", release))
    jobs["reading the bytes"] = _timed(read_bytes)
    jobs["their SHA-256, which `find` records"] = _timed(take_digest)
    if importlib.util.find_spec("themachinethatgoesping"):
        jobs["themachinethatgoesping, to Sv only, on one core"] = _timed(decode_by_peer)
    for cost in jobs.values():  # compiles and imports
        cost(first)
    slopes = {name: [] for name in jobs}
    peaks = {}
    for _ in range(rounds):
        for name, cost in jobs.items():
            (small_s, small_peak), (large_s, large_peak) = cost(small), cost(large)
            slopes[name].append((large_s - small_s) / (large_gb - small_gb))
            peaks[name] = f"{small_peak:.2f} and {large_peak:.2f} GB" if small_peak else ""
    rows = []
    for name, own in slopes.items():
        ratios = sorted(np.divide(own, slopes["`find`"]))
        ratio = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        rows.append((name, f"{statistics.median(own):.2f} s", ratio, peaks[name]))
    memory = f"peak memory, for {small_gb:.2f} and {large_gb:.2f} GB"
    table(("job", "each further GB", "against `find`", memory), *rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, nargs=2, default=[0.2, 1.2])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", default=RELEASE, help="a commit, or nothing to leave it out")
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    arguments = parser.parse_args()
    gigabytes = [0.002, 0.01] if arguments.quick else sorted(arguments.gigabytes)
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        rounds = 1 if arguments.quick else arguments.rounds
        compare(Path(folder), gigabytes, rounds, arguments.release)


if __name__ == "__main__":
    main()
