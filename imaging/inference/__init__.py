"""What images say of the water, in a room for each subject. Results and intervals serve all."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
