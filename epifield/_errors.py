"""The two failures that users are told about in one message, with no traceback."""


class InputError(ValueError):
    """A file, key or option is wrong. The message names it and the cause. Exit code 2."""


class RunError(RuntimeError):
    """The input was accepted, but the work could not be finished. Exit code 1."""
