"""The field generator: its speed beside gaussianfft, and how local a redraw is."""

import argparse

import numpy as np

from benchmarks.measure import best_s, machine, table
from imaging import Covariance, RandomField


def speed() -> None:
    import gaussianfft

    def ours() -> np.ndarray:
        return RandomField(Covariance("spherical", 1, (2, 0.5)), 0.05).sample((4000, 1990))

    def theirs() -> np.ndarray:
        model = gaussianfft.variogram("spherical", 2.0, 0.5)
        return gaussianfft.simulate(model, 4000, 0.05, 1990, 0.05).reshape((4000, 1990), order="F")

    for make in (ours, theirs):  # both must make the same model
        field = make()
        found = np.mean(field[20:] * field[:-20]), np.mean(field[:, 5:] * field[:, :-5])
        assert np.allclose(found, 1 - 1.5 * 0.5 + 0.5 * 0.5**3, atol=0.02), found
    ours_s = best_s(ours)
    theirs_s = best_s(theirs, 3)
    table(
        ("4000 × 1990, spherical", "plumesonar", "gaussianfft", "ratio"),
        ("time", f"{ours_s:.2f} s", f"{theirs_s:.2f} s", f"{theirs_s / ours_s:.1f}"),
    )


def locality() -> None:
    rows = []
    for model in ("gaussian", "exponential", "spherical", "matern"):
        before = RandomField(Covariance(model, 1, (4, 20), (), 1.5))
        largest = 0.0
        for seed in range(100):
            after = before.redrawn((10, 10), (20, 50), seed=seed)
            change = np.abs(after.sample((50, 110)) - before.sample((50, 110)))
            change[16:34, 30:80] = 0
            largest = max(largest, change.max())
        rows.append((model, f"{largest:.2%}"))
    table(("model", "largest change beyond one length"), *rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())
    speed()
    locality()
