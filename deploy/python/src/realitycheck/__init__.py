"""White's Reality Check: the honest p-value of the best of many strategies.

`check` tests a table once. `Client` feeds and reads a daemon, and `serve` runs one.
"""

from ._check import Best, Doubt, Result, check
from ._client import Client
from ._errors import (
    AccessError,
    ConflictError,
    InputError,
    InputNote,
    RealityCheckError,
    TooLargeError,
    UnavailableError,
)
from ._process import run
from ._serve import serve

__all__ = [
    "AccessError",
    "Best",
    "Client",
    "ConflictError",
    "Doubt",
    "InputError",
    "InputNote",
    "RealityCheckError",
    "Result",
    "TooLargeError",
    "UnavailableError",
    "check",
    "run",
    "serve",
]
