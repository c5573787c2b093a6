"""A list whose entries are made when they are first asked for."""

from collections.abc import Callable, Sequence
from typing import Any


class OnDemand(Sequence[Any]):
    def __init__(self, length: int, make: Callable[[int], Any]) -> None:
        self._positions, self._make, self._made = range(length), make, dict[int, Any]()

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, position: Any) -> Any:
        if (i := self._positions[position]) not in self._made:
            self._made[i] = self._make(i)
        return self._made[i]

    def __iter__(self) -> Any:
        return map(self.__getitem__, self._positions)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def map(self, change: Callable[[Any], Any]) -> "OnDemand":
        return OnDemand(len(self), lambda i: change(self[i]))
