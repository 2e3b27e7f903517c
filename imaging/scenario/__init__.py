"""The validated, frozen description of a run, and the presets."""

from imaging.scenario.loading import load_scenario, preset_text, presets
from imaging.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario", "preset_text", "presets"]
