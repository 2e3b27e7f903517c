"""
Figure 6: a layer of oil
========================

The oil lies from 50 to 75 m below a sonar of 200 kHz and 256 elements. Both scenes have the paper's
full size, on its grid of 5 cm. Their echoes add by its Eq. 15, which is the ``coherent`` model, and
:doc:`real water looks more speckled </physics>`.
"""

import imaging

# %%
# In panels (a) and (b), the oil has ten times the water's variance. Its covariance is spherical
# with lengths of 2 × 0.5 m, and the water's is Gaussian with a length of 0.1 m.

scenario = imaging.load_scenario("paper", {"pings": 1})
imaging.report.plot_scene(imaging.simulate(scenario))

# %%
# In panels (c) and (d), both are Gaussian with a variance of 0.01, so only their lengths differ.

scenario = imaging.load_scenario("paper-lengths", {"pings": 1})
imaging.report.plot_scene(imaging.simulate(scenario))
