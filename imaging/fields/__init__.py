"""Covariance models, counter-based noise and FFT-MA random fields."""

from imaging.fields.covariance import Covariance
from imaging.fields.random_field import RandomField

__all__ = ["Covariance", "RandomField"]
