"""Simulate and analyse multibeam sonar images of submerged oil.

Each package's public names are listed in its `__init__.pyi`. They load on first use, so that a
command imports only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
