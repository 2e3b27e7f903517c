"""Covariance models, counter-based noise and FFT-MA random fields."""

from imaging.fields.covariance import Covariance

__all__ = ["Covariance"]
