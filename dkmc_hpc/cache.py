"""Keeps what is dear to make, such as the states and rates that the points of a sweep share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Holds the last few things that were asked for."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._held: dict[Hashable, Any] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self._held

    def get(self, name: Hashable, make: Callable[[], T]) -> T:
        return self.put(name, self._held.pop(name) if name in self else make())

    def put(self, name: Hashable, found: T) -> T:
        self._held[name] = found
        while len(self._held) > self._places:
            del self._held[next(iter(self._held))]
        return found
