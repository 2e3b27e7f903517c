from .launching import view

__all__ = ["view"]
