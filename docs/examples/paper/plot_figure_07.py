"""
Figure 7: two rough interfaces
==============================

Still water has interfaces at 50 and 75 m, each with an RMS height of 0.1 m and a Gaussian length of
0.1 m. The paper does not state the step in compressibility across them, and the preset takes 0.1.
"""

import matplotlib.pyplot as plt

import imaging

scenario = imaging.load_scenario("paper-interfaces", {"pings": 1})
dataset = imaging.simulate(scenario, keep="field")
imaging.report.plot_scene(dataset)

# %%
# The roughness is too fine to see at that scale. Close up, the field is the difference between a
# rough interface and a flat one, which the cells of 5 cm just resolve.

patch = dataset.field.isel(ping=0).sel(x=slice(-3, 3), z=slice(49.4, 50.6))
figure, axes = plt.subplots(figsize=(10, 2.6), layout="constrained")
mesh = axes.pcolormesh(patch.x, patch.z, patch, cmap="RdBu_r", vmin=-0.1, vmax=0.1)
axes.set(xlabel="x, to starboard (m)", ylabel="z, below the array (m)", aspect="equal")
axes.invert_yaxis()
figure.colorbar(mesh, label="relative compressibility", shrink=0.8)
plt.show()
