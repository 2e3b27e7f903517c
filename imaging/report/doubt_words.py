"""What each unknown of an amount is called, and what would lessen it."""

import math

from imaging.inference.abundance.amounts import MeasuredPlume
from imaging.text import rounded

_UNKNOWNS = {
    "size": ("the size", "Measure d50 and its spread, or add a frequency."),
    "calibration": ("the calibration", "Calibrate the sonar where the plume was heard."),
    "sound_speed": (
        "the oil's sound speed",
        "State --api-gravity, or measure it at the plume's depth.",
    ),
    "surface": ("clean or dirty bubbles", "Measure how fast they rise."),
    "extinction": ("the plume's own shadow", "Pass beside it, not over it."),
    "upwelling": (
        "the water that it lifts",
        "State --upwelling or --no-upwelling, or time its rise.",
    ),
    "dissolving": ("whether the gas dissolves", "State --dissolves or --no-dissolves."),
    "live_oil": ("the gas dissolved in the oil", "Give --gas-oil-ratio, which is 0 for dead oil."),
    "current": ("what the current carries away", "Pass at slack water, or nearer to it."),
    "gas": ("free gas, which may give the echo", "Give --gas-oil-ratio, or add a frequency."),
    "gas_size": ("the size of its bubbles", "Give --gas-d50-m."),
    "foot": ("where its source lies", "Pass nearer, with a shorter pulse."),
    "speckle": ("speckle", "Pass it again, or more slowly."),
}


def doubt_of(name: str) -> tuple[str, str]:
    return _UNKNOWNS.get(name, (f"the {name.replace('_', ' ')}", ""))


def uncertainty_rows(plume: MeasuredPlume) -> list[list[str]]:
    rows = [
        [doubt_of(name)[0], "any" if math.isinf(factor) else rounded(factor), doubt_of(name)[1]]
        for name, factor in plume.uncertainty.items()
    ]
    return [["unknown", "its factor, either way", "what would lessen it"], *rows]
