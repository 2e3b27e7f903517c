"""
Figure 3: a field of each model
===============================

These fields of 50 × 50 pixels have a variance of 1, and lengths of 20 pixels along x and 4 along z.
All three are made from the same noise, so the model alone sets how rough they are.
"""

import matplotlib.pyplot as plt

import imaging

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for axes, model in zip(panels, ["gaussian", "exponential", "spherical"], strict=True):
    covariance = imaging.Covariance(model, variance=1, lengths_m=(4, 20))  # along z, then x
    values = imaging.RandomField(covariance, step_m=1, seed=1).sample((50, 50))
    image = axes.imshow(values, cmap="RdBu_r", vmin=-3, vmax=3)
    axes.set(title=model, xlabel="x (pixels)")
panels[0].set_ylabel("z (pixels)")
figure.colorbar(image, ax=panels, label="the field", shrink=0.9)
plt.show()
