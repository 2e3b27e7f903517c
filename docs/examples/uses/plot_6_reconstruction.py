"""
The oil behind the speckle
==========================

A sonar passes over a patchy layer of droplets. :doc:`reconstruct </reconstruction>` fits the
covariance in a window, and then finds the field that has it and agrees with the pings. Each voxel
gets a 90% interval and a median, which the figure sets beside the truth.
"""

import imaging

droplets = {"fluid": "oil", "d50_m": 8e-4, "size_log_sd": 0.3, "concentration_mg_l": 25}
patches = {"covariance": "spherical", "variance": 1, "lengths_m": [3, 1], "length_y_m": 3}
place = {"name": "oil", "x_m": [-30, 30], "y_m": [-30, 30], "z_m": [24, 40]}
scenario = imaging.Scenario(
    ping_interval_s=0.25,
    platform={"waypoints_m": [[0, -10], [0, 10]], "speed_m_s": 2},
    sonar={"swath_deg": 44, "range_m": [26, 39]},
    plumes=[droplets | patches | place],
)
dataset = imaging.simulate(scenario)
field = imaging.reconstruct(dataset, x_m=(-9, 9), z_m=(28, 36))
imaging.report.plot_scene(field)
