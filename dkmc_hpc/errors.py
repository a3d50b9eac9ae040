"""The exceptions that users are expected to catch."""


class InputError(ValueError):
    """The input cannot be run. The message names the key or file, and the cause."""


class Stopped(RuntimeError):
    """A signal or the wall-time limit ended the run early. Finished work is in `path`, if any."""

    def __init__(self, reason: str, path: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.path = path
