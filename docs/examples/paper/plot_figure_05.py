"""
Figure 5: fresh noise in one box
================================

``redrawn`` replaces the noise in the solid box of 10 × 10 pixels, and keeps the rest. The field
then changes only within about one length of that box, as the dashed outline shows. The model is
Gaussian, with lengths of 20 pixels along x and 4 along z.
"""

import matplotlib.pyplot as plt

import imaging

covariance = imaging.Covariance("gaussian", variance=1, lengths_m=(4, 20))  # along z, then x
field = imaging.RandomField(covariance, step_m=1, seed=1)
before = field.sample((50, 50))
after = field.redrawn((10, 10), start=(20, 20), seed=2).sample((50, 50))
pictures = {"before": before, "after": after, "the difference": after - before}

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for axes, (title, values) in zip(panels, pictures.items(), strict=True):
    image = axes.imshow(values, cmap="RdBu_r", vmin=-3, vmax=3, extent=(0, 50, 50, 0))
    axes.add_patch(plt.Rectangle((20, 20), 10, 10, fill=False, linewidth=1.5))
    axes.set(title=title, xlabel="x (pixels)")
panels[2].add_patch(plt.Rectangle((0, 16), 50, 18, fill=False, linestyle="--", linewidth=1.5))
panels[0].set_ylabel("z (pixels)")
figure.colorbar(image, ax=panels, label="the field", shrink=0.9)
plt.show()
