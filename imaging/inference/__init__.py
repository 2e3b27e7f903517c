"""From images to numbers."""

from imaging.inference.estimation import estimate
from imaging.inference.results import Estimate, Quantity

__all__ = ["Estimate", "Quantity", "estimate"]
