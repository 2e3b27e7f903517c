"""Density, survey and track through the whole pipeline, over many independent runs."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import imaging
from benchmarks.measure import machine, table
from tests.plumes import density_trial, survey_trial, track_trial

RUNS = 100


def density_outcome(per_cell, seed):
    result, truth = density_trial(per_cell, round(1e5 * per_cell) + seed)
    found = result.density_per_m3
    return result.method, found.value / truth - 1, found.low <= truth <= found.high


def main():
    print(machine())
    quiet = partial(warnings.simplefilter, "ignore", imaging.PlumesonarWarning)
    with ProcessPoolExecutor(initializer=quiet) as pool:
        rows = []
        for per_cell in (0.05, 0.5, 3, 20):
            methods, errors, held = zip(
                *pool.map(partial(density_outcome, per_cell), range(RUNS)), strict=True
            )
            spread = np.mean(errors), np.std(errors), np.abs(errors).max()
            usual = max(methods, key=methods.count)
            rows.append(
                (per_cell, usual, *(f"{value:.1%}" for value in spread), f"{np.mean(held):.0%}")
            )
        table(
            ("per resolution cell", "method", "bias", "scatter", "largest error", "coverage"), *rows
        )

        held, errors = np.transpose(list(pool.map(survey_trial, range(RUNS))))
        table(
            ("survey", "bias", "scatter", "coverage"),
            ("count", f"{errors.mean():.1%}", f"{errors.std():.1%}", f"{held.mean():.0%}"),
        )

        filtered, centroid, distances = np.vstack(list(pool.map(track_trial, range(RUNS)))).T
        errors_m = (f"{np.sqrt(values.mean()):.2f} m" for values in (filtered, centroid))
        table(
            ("track", "RMS error", "of the centroid", "inside the 95% ellipse"),
            ("centre", *errors_m, f"{np.mean(distances < 5.991):.0%}"),
        )


if __name__ == "__main__":
    main()
