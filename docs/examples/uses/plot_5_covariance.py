"""
Fit the oil's covariance
========================

``estimate`` chooses a model and :doc:`fits it through the sonar's blur </recovery>`. Unlike the
paper's estimator, it gives an absolute variance and 95% intervals. The truth is spherical, with a
variance of 0.01 and lengths of 2 × 0.5 m.
"""

import imaging

near = {"pings": 4, "sonar.swath_deg": 50, "sonar.range_m": [48, 80]}
dataset = imaging.simulate(imaging.load_scenario("paper", near))
found = imaging.estimate(dataset, x_m=(-20, 20), z_m=(52, 73))
print(f"Model: {found.covariance}")
print(f"Variance: {found.variance}")
print(f"Length in x: {found.length_x_m} m")
print(f"Length in z: {found.length_z_m} m")
found.plot()
