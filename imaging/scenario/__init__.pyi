from .loading import load_scenario, preset_text, presets
from .model import Scenario

__all__ = ["Scenario", "load_scenario", "preset_text", "presets"]
