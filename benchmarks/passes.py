"""Bias, error, coverage and warnings of the covariance fit on passes, and its speed."""

import argparse
import json
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import imaging
from benchmarks.measure import machine, table
from benchmarks.recovery import percent
from datasets.trials.passes import (
    CASES,
    FIELDS,
    RECORDED,
    STRETCHED,
    TRUTH,
    WINDOW,
    recorded,
    scenario_of,
)
from imaging.blas import one_blas_thread
from imaging.fans.reading import fans_of
from imaging.inference.covariance.fluctuations import Fluctuations
from imaging.inference.covariance.forward_model import ForwardModel
from imaging.inference.covariance.sv_covariance import SvCovariance


@one_blas_thread
def one_run(names, run):
    warnings.simplefilter("ignore", imaging.PlumesonarWarning)
    rows = []
    simulated = {}
    for name in names:
        scenario = scenario_of(name, run)
        if (key := scenario.to_toml()) not in simulated:  # some cases share a pass
            simulated[key] = imaging.simulate(scenario, workers=1)
        dataset = simulated[key]
        if name in RECORDED:
            with tempfile.TemporaryDirectory() as folder:
                dataset = recorded(name, dataset, folder)
        found = imaging.estimate(dataset, *CASES[name][1], field=FIELDS.get(name))
        rows.append({"case": name, "run": run, **found.columns()})
    return rows


def summary(name, rows):
    def column(part, missing):
        return np.array(
            [
                [missing if row[key + part] is None else row[key + part] for key in TRUTH]
                for row in rows
            ]
        )

    truth = np.array(list((TRUTH | {"length_y_m": STRETCHED.get(name, 2)}).values()))
    errors = column("", np.nan) / truth - 1
    warned = np.array([bool(row["warnings"]) for row in rows])
    holds = (column("_low", 0) <= truth) & (column("_high", np.inf) >= truth)
    resolved = column("_resolved", False)
    measures = (
        percent(np.nanmean(errors, 0), "+.1f"),
        percent(np.sqrt(np.nanmean(errors**2, 0)), ".1f"),
        percent(holds.mean(0)),
        percent([(~holds.all(1) & ~warned).mean()]),
    )
    shown = [""] * 4 if name == "uniform speckle" else measures
    return (
        name,
        len(rows),
        *shown[:3],
        percent(resolved.mean(0)),
        percent([warned.mean()]),
        shown[3],
    )


def speed():
    dataset = imaging.simulate(scenario_of("oil-survey", 0))

    def seconds(threads):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: imaging.estimate(dataset, *WINDOW), range(threads)))
        return time.perf_counter() - start

    seconds(1)
    one, two = np.median([(seconds(1), seconds(2)) for _ in range(11)], axis=0)
    print(f"{dataset.sizes['ping']} pings: {one:.1f} s; two at once, {two / one:.2f} times as long")


def rays(runs):
    """The covariance of two pings at the same beam and range, over that of the fit's own model."""
    wide = {"sonar.swath_deg": 76, "sonar.range_m": [51, 90], "pings": 200}
    truth = np.r_[np.log(list(TRUTH.values())), [0] * 5]
    oil = SvCovariance("spherical", "gaussian")
    windows = {"straight down": (-6, 6), "at 30°": (30, 42)}
    sums = np.zeros((len(windows), 2))
    for run in runs:
        fans = fans_of(imaging.simulate(scenario_of("oil-survey", run).with_overrides(wide)))
        for own, x_m in zip(sums, windows.values(), strict=True):
            model = ForwardModel(
                fans, Fluctuations.of(fans, fans.window(x_m, WINDOW[1])), 1, tilt=False
            )
            at = np.s_[:, 1, *model.products.most[1:]]
            own += model.sums[at].sum(), (model.covariance(oil, truth) * model.counts)[at].sum()
    for name, (seen, expected) in zip(windows, sums, strict=True):
        print(f"{name}: {seen / expected - 1:+.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="names; by default all")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a file of finished runs, to go on with")
    parser.add_argument(
        "--speed", action="store_true", help="only time one estimate, and two at once"
    )
    parser.add_argument("--rays", action="store_true", help="only measure the rays' aliasing")
    arguments = parser.parse_args()
    print(machine())
    if arguments.speed:
        return speed()
    runs = range(arguments.first, arguments.first + arguments.runs)
    kept = arguments.keep
    if arguments.rays:
        return rays(runs)
    rows = (
        [json.loads(line) for line in kept.read_text().splitlines()]
        if kept and kept.exists()
        else []
    )
    due = sorted(set(runs) - {row["run"] for row in rows})
    with ProcessPoolExecutor(arguments.workers) as pool:
        for found in pool.map(partial(one_run, arguments.cases), due):
            rows += found
            if kept:
                kept.write_text("".join(json.dumps(row) + "\n" for row in rows))
    header = "case", "runs", "bias", "RMS error", "coverage", "resolved", "warned", "silent miss"
    rows = [row for row in rows if row["run"] in runs]
    return table(
        header, *(summary(n, [r for r in rows if r["case"] == n]) for n in arguments.cases)
    )


if __name__ == "__main__":
    main()
