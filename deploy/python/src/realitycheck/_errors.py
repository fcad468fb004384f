"""What can go wrong. Each message is the engine's own."""


class RealityCheckError(RuntimeError):
    """The base of this package's exceptions."""


class InputError(RealityCheckError, ValueError):
    """The data, a setting or a name was refused, and nothing has changed."""


class ConflictError(InputError):
    """A daemon holds something else for this row or id. The message names the remedy."""


class TooLargeError(InputError):
    """The request is beyond one of a daemon's limits."""


class AccessError(RealityCheckError):
    """A daemon wants another token."""


class UnavailableError(RealityCheckError):
    """The engine could not be run or reached. Sending the same again is safe."""


class InputNote(UserWarning):
    """A choice that was made in reading the data, such as leaving a column out."""
