"""Delay-and-sum, gain, Sv and scan conversion."""

from imaging.beamforming.scan import scan_convert

__all__ = ["scan_convert"]
