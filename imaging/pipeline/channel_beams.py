"""The job `beamform`."""


def beamform() -> None:
    raise NotImplementedError
