"""What theories, samples, solvers and processes share: each says what it cannot run with.

`inputs.settings` turns these statements into refusals.
"""

from collections.abc import Mapping
from typing import ClassVar

UNAVAILABLE = "{value} is not available {where}"


class Kind:
    """needs             kinds that the method must be made of
    unsupported_keys  settings that must be left at their defaults
    refused_values    for a setting and its value, the reason; it may use {value} and {where}
    scope             what it gives, in words, for the message that refuses it another job
    """

    needs: ClassVar[tuple[type["Kind"], ...]] = ()
    unsupported_keys: ClassVar[tuple[str, ...]] = ()
    refused_values: ClassVar[Mapping[tuple[str, str], str]] = {}
    scope: ClassVar[str] = ""
