"""Whether the way of a tick is compiled. Code that reads a byte at a time is worth running only then."""
# Compiled with mypyc.

from types import FunctionType
from typing import Final


def _probe() -> None:
    """This module is compiled with the others, and a compiled function is of another type."""


COMPILED: Final = not isinstance(_probe, FunctionType)
