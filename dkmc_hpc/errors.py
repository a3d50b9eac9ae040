"""The exceptions that users are expected to catch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

# The command's exit statuses.
FAILED, BAD_INPUT, STOPPED = 1, 2, 75


class InputError(ValueError):
    """The input cannot be run. The message names the key or file, and the cause.

    Examples
    --------
    >>> try:
    ...     Material(dimension=4, disorder=100, electronic_coupling=10)
    ... except InputError as error:
    ...     print(str(error).split(":")[0])
    dimension
    """


def refuse_all(faults: Sequence[str]) -> None:
    """In one error with a line for each, so that an input is mended in one go."""
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))


class Stopped(RuntimeError):
    """A signal or the limit on the wall time ended the run early.

    Attributes
    ----------
    reason : str
        What ended it.
    path : str or None
        The file that holds the finished work, from which `resume=True` goes on.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> endless = Settings(method="kmc", landscape_iterations=10**6)
    >>> try:
    ...     run(material, endless, output="long.h5", max_walltime=0.2)
    ... except Stopped as stop:
    ...     print(stop.path)
    long.h5
    """

    def __init__(self, reason: str, path: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.path = path


@contextmanager
def noting(notes: Callable[[], Sequence[str]]) -> Iterator[None]:
    """Add warnings to any refusal, which would otherwise hide them, and which they may explain."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) + "".join(f"\n  note: {note}" for note in notes())) from None
