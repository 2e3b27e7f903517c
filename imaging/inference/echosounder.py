"""Single-beam planning, under its public name."""

from imaging.inference.abundance.echosounder import *  # noqa: F403
from imaging.inference.abundance.echosounder import __all__ as __all__
