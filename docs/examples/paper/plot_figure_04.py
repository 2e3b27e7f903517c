"""
Figure 4: one noise, three lengths
==================================

A seed fixes the noise at each pixel, whatever the covariance. So as the Gaussian model's length
along x grows from 10 to 30 pixels, the features keep their places and run together. The length
along z is a fifth of that along x.
"""

import matplotlib.pyplot as plt

import imaging

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for axes, length in zip(panels, [10, 20, 30], strict=True):
    covariance = imaging.Covariance("gaussian", variance=1, lengths_m=(0.2 * length, length))
    values = imaging.RandomField(covariance, step_m=1, seed=1).sample((50, 50))
    image = axes.imshow(values, cmap="RdBu_r", vmin=-3, vmax=3)
    axes.set(title=f"{length} × {0.2 * length:g} pixels", xlabel="x (pixels)")
panels[0].set_ylabel("z (pixels)")
figure.colorbar(image, ax=panels, label="the field", shrink=0.9)
plt.show()
