"""
Figure 2: three covariance models
=================================

Each model has a variance of 1 and a length of 4. The spherical one reaches zero at that length,
where the other two keep 5% of the variance. Only the Gaussian one is flat at the origin, which
makes its fields smooth.
"""

import matplotlib.pyplot as plt
import numpy as np

import imaging

lag = np.linspace(0, 6, 200)
figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
for model, style in [("gaussian", "-"), ("exponential", ":"), ("spherical", "--")]:
    covariance = imaging.Covariance(model, variance=1, lengths_m=(4,))
    axes.plot(lag, covariance(lag), style, linewidth=2, label=model)
axes.axvline(4, color="grey", linewidth=0.8, label="the length")
axes.set(xlabel="lag h", ylabel="covariance C(h)", xlim=(0, 6))
axes.legend()
plt.show()
