"""
Figures 9 and 10: the sample covariance
=======================================

The paper's estimator, ``method="sample"``, averages the image's covariance over 20 pings, in
windows of 10 × 1 m. It gives no absolute variance, so its curves start at 1. Only the beams and
ranges near the windows are simulated here, and dashes mark the lengths.
"""

import matplotlib.pyplot as plt
import numpy as np

import imaging

near = {"sonar.swath_deg": 28, "sonar.range_m": [45, 57]}
dataset = imaging.simulate(imaging.load_scenario("paper", near))


def compare(name, truth, z_m, most_lags_m):
    found = imaging.estimate(dataset, x_m=(-5, 5), z_m=z_m, method="sample")
    lengths_m = [found.length_x_m.value, found.length_z_m.value]
    _, panels = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
    for index, axis in enumerate("xz"):
        top, bottom = panels[:, index]
        lag_m = np.linspace(0, most_lags_m[index], 400)
        top.plot(lag_m, truth(np.outer(lag_m, np.eye(2)[index])))
        top.axvline(truth.lengths_m[index], color="k", linestyle="--")
        top.set(title=f"{name}, true: {truth.lengths_m[index]:g} m", ylabel="covariance")
        bottom.plot(found.curves[axis].lag_m, found.curves[axis].measured.clip(0), "C1")
        bottom.axvline(lengths_m[index], color="k", linestyle="--")
        bottom.set(title=f"From the image: {lengths_m[index]:.2f} m", ylabel="correlation")
        plt.setp([top, bottom], xlabel=f"lag in {axis} (m)", xlim=(0, lag_m[-1]))
    plt.show()


# %%
# Figure 9 is of the oil, whose lengths exceed the resolution of 1.2 × 0.1 m. The paper finds both
# well. Here the one in z reads about a third short, which :doc:`the fit </recovery>` does not.
compare("Oil", imaging.Covariance("spherical", 0.01, (2, 0.5)), (52.5, 53.5), (4, 0.9))

# %%
# Figure 10 is of the water. It is finer than the beam, so the estimate in x is the beam's width.
compare("Water", imaging.Covariance("gaussian", 0.001, (0.1, 0.1)), (48.5, 49.5), (2, 0.4))
