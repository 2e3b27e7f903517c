"""The command `pattern`."""


def pattern() -> None:
    """To come."""
    raise NotImplementedError
