"""Where a ping's time goes, and how time and memory grow. Run through benchmarks.speed."""

import tempfile
import time
import tracemalloc
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np

import imaging
from benchmarks.measure import best_s, table
from imaging.backend import cpu, devices
from imaging.backend.base import cpu_backend
from imaging.backend.buffers import reusing_buffers
from imaging.backend.terms import BATCH_PINGS
from imaging.blas import one_blas_thread
from imaging.pipeline import ping
from imaging.pipeline.limits import insonified_cells
from imaging.report.drawing import panels, plain_log_ticks

# Each stage's kernels. What no kernel does is the rest.
_STAGES = {
    "paper": {
        "Field: noise and convolution": ("normal_noise", "separable_filter", "fft_filter"),
        "Cells to points, and spreading": ("empty_grid", "spread_cells", "cell_points"),
        "Grid to channels: folding and FFTs": ("fold_rays", "block_spectra", "overlap_add"),
        "Grid to channels: matrix products": ("stacked_products",),
        "Direct sum, near the array": ("direct_sum",),
        "Delay-and-sum": ("delay_and_sum",),
    },
    "oil-survey": {
        "Bricks of texture": ("box_noise", "separable_bricks"),
        "The slab": ("slab_levels",),
        "Drawing speckle and noise": ("normal_noise", "fold_speckle"),
        "Grid to beams: FFTs and sampling": ("block_spectra", "overlap_add", "sample_beams"),
        "Grid to beams: matrix products": ("stacked_products",),
    },
}
# The operations of a call, where they count for more than its bytes.
_OPERATIONS = {
    "stacked_products": lambda left, right, out: 2 * left.shape[2] * out.size,
    "separable_bricks": lambda noise, *rest: 2 * sum(taps.size for taps in rest[:3]) * rest[3].size,
    "spread_cells": lambda values, draw, *_: (72 * draw.pings + 170) * values[0].size,
    "direct_sum": lambda _, angle_rad, *rest: (
        (86 * len(rest[-1]) + 100) * angle_rad.size * rest[-1].shape[1]
    ),
    "delay_and_sum": lambda channels, *rest: (
        (22 * len(channels) + 20) * rest[-1][0].size * channels.shape[1]
    ),
}


def _bytes_of(name, arguments):
    """A kernel must read or write each of its arrays once, but these touch little of theirs."""
    if name in ("spread_cells", "direct_sum"):
        return arguments[0].nbytes
    return sum(item.nbytes for item in arguments if isinstance(item, np.ndarray))


def _measured(preset, bytes_s, flops, batches=4, repeats=3):
    """Give each kernel's seconds and floor for a further ping, on one core: the best of a few."""
    spent = Counter()
    floors = Counter()

    def timed(name, function):
        def call(*arguments, **keywords):
            start = time.thread_time()
            result = function(*arguments, **keywords)
            spent[name] += time.thread_time() - start
            operations = _OPERATIONS[name](*arguments) if name in _OPERATIONS else 0
            floors[name] += max(_bytes_of(name, (*arguments, result)) / bytes_s, operations / flops)
            return result

        return call

    kernels = SimpleNamespace(**{name: timed(name, getattr(cpu, name)) for name in cpu.__all__})
    backend = replace(cpu_backend(), kernels=kernels)
    pings = batches * BATCH_PINGS
    scenario = imaging.load_scenario(preset, {"pings": pings * (repeats + 1)})
    writer = ping.empty_dataset(scenario, (), "cpu")[1]
    runs = []
    with (
        one_blas_thread,
        mock.patch.object(devices, "cpu_backend", return_value=backend),
        mock.patch.object(ping, "_make", timed("all", ping._make)),
        reusing_buffers(),
    ):
        for first in range(0, scenario.pings, pings):
            spent.clear()
            floors.clear()
            for batch in ping.plan_batches(range(first, first + pings), BATCH_PINGS):
                sum(ping.write_pings(scenario, writer, "cpu", batch))
            runs.append({name: np.array([spent[name], floors[name]]) / pings for name in spent})
    return min(runs[1:], key=lambda run: run["all"][0])


def stage_times() -> None:
    source = np.ones(2**25, np.float32)
    copy = source.copy()
    left, right, out = np.ones((3, 1, 192, 192), np.float32)
    bytes_s = 2 * source.nbytes / best_s(lambda: np.copyto(copy, source))
    flops = 2 * 192**3 / best_s(lambda: cpu.stacked_products(left, right, out), 200)
    print(f"One core copies {bytes_s / 1e9:.1f} GB/s and multiplies at {flops / 1e9:.0f} GFLOP/s.")
    for preset, stages in _STAGES.items():
        spent = _measured(preset, bytes_s, flops)
        times = {
            stage: sum(spent.get(name, 0) for name in names) for stage, names in stages.items()
        }
        rows = [(stage, *(f"{1e3 * s:.1f}" for s in both)) for stage, both in times.items()]
        all_s = spent["all"][0]
        rest_s = all_s - sum(times.values())[0]
        table(
            (f"stage of `{preset}`", "ms", "floor, ms"),
            *rows,
            ("The rest: Sv, small tables and Python", f"{1e3 * rest_s:.1f}", ""),
            ("All but the store", f"{1e3 * all_s:.1f}", ""),
        )


def curves(path: Path) -> None:
    studies = {
        "cells in the fan (millions)": [{"grid.step_m": step} for step in (0.2, 0.1, 0.05, 0.025)],
        "elements": [{"sonar.elements": count} for count in (64, 128, 256, 512)],
        "pings": [{"pings": count} for count in (16, 32, 64, 128)],
    }
    figure, grid = panels(2, 3, (3.6, 2.4), sharex="col", sharey="row")
    with tempfile.TemporaryDirectory() as folder:
        for (label, changes), (top, bottom) in zip(studies.items(), grid.T, strict=True):
            points = []
            for change in changes:
                scenario = imaging.load_scenario("paper", {"pings": 16} | change)

                def run(scenario=scenario):
                    imaging.simulate(scenario, folder + "/a.zarr", device="cpu", overwrite=True)

                tracemalloc.start()
                run()
                peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
                size = (
                    insonified_cells(scenario) / 1e6
                    if "cells" in label
                    else next(iter(change.values()))
                )
                points.append((size, best_s(run, 1), peak_mb))
            size, seconds, peak_mb = np.transpose(points)
            top.loglog(size, seconds, "o-")
            bottom.semilogx(size, peak_mb, "o-")
            bottom.set(xlabel=label)
            plain_log_ticks(bottom.xaxis)
    plain_log_ticks(grid[0, 0].yaxis)
    grid[0, 0].set(ylabel="time of the run (s)")
    grid[1, 0].set(ylabel="peak of arrays (MB)", ylim=(0, None))
    figure.savefig(path, dpi=80)
    print(f"Curves: {path}")
