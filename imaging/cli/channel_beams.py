"""The command `beamform`."""


def beamform() -> None:
    """To come."""
    raise NotImplementedError
