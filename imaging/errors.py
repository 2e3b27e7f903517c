"""What the package raises, and warns of, when the cause lies with its input."""

import contextlib
import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """A mistake that the user can mend. The message names the key or the file, and the cause.

    Parameters
    ----------
    *args : str
        The message.

    Examples
    --------
    >>> import imaging
    >>> try:
    ...     imaging.Scenario(pings=0)
    ... except imaging.InputError as error:
    ...     print(str(error)[:6])
    pings:
    """


class PlumesonarWarning(UserWarning):
    """A setting or a result that is valid, but doubtful.

    Parameters
    ----------
    *args : str
        The message.

    Examples
    --------
    >>> import warnings
    >>> import imaging
    >>> with warnings.catch_warnings(action="ignore", category=imaging.PlumesonarWarning):
    ...     result = imaging.budget("paper")
    """


def warn(message: str) -> None:
    """The warning points at the caller's own line, however deep it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("imaging.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, PlumesonarWarning, stacklevel=level)


@contextlib.contextmanager
def noting_warnings(said: list[str]) -> Iterator[None]:
    """Ours are added to `said`, each once, and still shown."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PlumesonarWarning)
            yield
    finally:
        for item in caught:
            if item.category is not PlumesonarWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
            elif str(item.message) not in said:
                said.append(str(item.message))
                warn(said[-1])


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    known = list(choices)
    nearest = [name for name in known if name.startswith(f"{word}_")]
    nearest = nearest or difflib.get_close_matches(word, known, n=1, cutoff=0.6)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."


def format_bytes(count: float) -> str:
    for unit in ("kB", "MB", "GB"):
        count /= 1000
        if count < 1000:
            return f"{count:.1f} {unit}"
    return f"{count / 1000:,.1f} TB" if count < 1e9 else f"{count / 1000:.1e} TB"
