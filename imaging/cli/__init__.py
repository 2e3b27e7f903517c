"""Argument parsing and printing. Commands import what they need when they run."""

__all__: list[str] = []
