"""Sound: sea water, spheres, the pulse, the array, the Born sum and noise. It knows no scene."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
