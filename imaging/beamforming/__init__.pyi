from .combiner import Combiner
from .recursive import ArrayFilter, LineArray, Wave, noise_patterns
from .scan import scan_convert

__all__ = ["ArrayFilter", "Combiner", "LineArray", "Wave", "noise_patterns", "scan_convert"]
