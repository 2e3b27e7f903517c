"""The filtered Poisson process, under its public name."""

from imaging.inference.abundance.reverberation import *  # noqa: F403
from imaging.inference.abundance.reverberation import __all__ as __all__
