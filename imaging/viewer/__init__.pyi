from .launching import Viewer, view

__all__ = ["Viewer", "view"]
