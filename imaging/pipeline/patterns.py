"""The job `pattern`."""


def pattern() -> None:
    raise NotImplementedError
