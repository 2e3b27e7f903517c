"""The CPU kernels under one name. `gpu.kernels` has the same functions, argument for argument."""

from imaging.backend.cpu_random import centred_points, jittered_points, normal_noise
from imaging.backend.cpu_signal import delay_and_sum, direct_sum, separable_filter, spread

__all__ = [
    "centred_points",
    "delay_and_sum",
    "direct_sum",
    "jittered_points",
    "normal_noise",
    "separable_filter",
    "spread",
]
