"""Figures and the HTML pages."""

from imaging.report.covariance import plot_map
from imaging.report.quantities import plot_result
from imaging.report.run import plot_scene, write_report
from imaging.report.study import plot_study
from imaging.report.sweep import plot_sweep

__all__ = ["plot_map", "plot_result", "plot_scene", "plot_study", "plot_sweep", "write_report"]
