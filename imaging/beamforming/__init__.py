"""Delay-and-sum, gain, Sv and scan conversion."""

from imaging.beamforming.recursive import ArrayFilter, LineArray, Wave, noise_patterns
from imaging.beamforming.scan import scan_convert

__all__ = ["ArrayFilter", "LineArray", "Wave", "noise_patterns", "scan_convert"]
