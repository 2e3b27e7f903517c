from .covariance import plot_map
from .finding import find, quantify
from .quantities import plot_result
from .run import plot_scene, write_report
from .study import plot_study
from .sweep import plot_sweep

__all__ = [
    "find",
    "plot_map",
    "plot_result",
    "plot_scene",
    "plot_study",
    "plot_sweep",
    "quantify",
    "write_report",
]
