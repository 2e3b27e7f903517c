"""Figures and the HTML pages."""

from imaging.report.run import plot_scene, write_report

__all__ = ["plot_scene", "write_report"]
