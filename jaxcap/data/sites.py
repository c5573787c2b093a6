"""Several sites' data, by name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.base import Data
from jaxcap.data.frequencies import Frequencies
from jaxcap.data.origin import origin_of, with_origin
from jaxcap.data.removals import Removals
from jaxcap.data.spatial import SpatialCaptures

Key = str | tuple[str, ...]

FEW_SITES = 300  # fewer are done, one by one, before a program for the whole batch would have compiled
_USUAL = 8  # passes


class Sites(Mapping[Key, Any]):
    """A data set for each site, in order. `fit` and `compare` take them all at once.

    Args:
        data: One data set for each site, all of one type. A site's name is text, or a tuple with an entry
            for each of `by`.
        by: What the names are of, such as `["site", "species"]`.

    Attributes:
        faults: For each site whose rows could not be read, what is wrong. Its data are None.

    Examples:
        >>> import jaxcap as jc
        >>> sites = jc.Sites({"A": jc.Removals([40, 20, 10]), "B": jc.Removals([30, 12])})
        >>> print(jc.removal.cmle(sites.batch()).N.round())
        [80. 50.]
    """

    by: tuple[str, ...]
    faults: dict[Key, str]
    _data: dict[Key, Any]
    site_notes: dict[Key, list[str]]

    def __init__(self, data: Mapping[Any, Any], by: str | Sequence[str] = "site") -> None:
        by = (by,) if isinstance(by, str) else tuple(by)
        kinds = {type(one) for one in data.values()} if isinstance(data, Mapping) else set()
        if len(kinds) != 1 or not issubclass(kinds.pop(), Data):
            raise DataError("Sites takes a dict with a data set for each site, all of one of jaxcap's types.")
        if any(isinstance(one, SpatialCaptures) for one in data.values()):
            raise DataError("One SpatialCaptures holds many surveys. Tell them apart with its survey=.")
        for key, one in data.items():
            if (len(key) if isinstance(key, tuple) else 1) != len(by):
                raise DataError(f"The site {key!r} needs a name for each of {list(by)}.")
            if np.ndim(one.invalid):
                raise DataError(f"The site {key!r} holds a batch, and must hold one data set.")
        vars(self).update(_data=dict(data), by=by, faults={}, site_notes={})

    @classmethod
    def unchecked(cls, data: Any, by: tuple[str, ...], faults: Any, notes: Any) -> Self:
        sites = object.__new__(cls)
        vars(sites).update(_data=data, by=by, faults=faults, site_notes=notes)
        return sites

    def __getitem__(self, key: Key) -> Any:
        return self._data[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def __repr__(self) -> str:
        return f"<{len(self):,} sites of {type(self.usable[0]).__name__}, by {', '.join(self.by)}>"

    @property
    def notes(self) -> list[str]:
        """If `read` made these, what it read and what it left."""
        return list(origin_of(self).notes)

    @property
    def usable(self) -> list[Any]:
        return [one for one in self._data.values() if one is not None]

    def group(self, key: Key) -> dict[str, str]:
        return dict(zip(self.by, map(str, key if isinstance(key, tuple) else [key]), strict=True))

    def batch(self) -> Any:
        """Removals or frequencies, padded into one batch for the pure functions. A faulty site is NaN."""
        like = self.usable[0]
        if not isinstance(like, Removals | Frequencies):
            raise DataError(
                f"Only Removals and Frequencies can be padded into a batch, not {type(like).__name__}."
            )
        length = max(len(one.cells) for one in self.usable)
        faulty = _mapped(lambda _: np.full(length, np.nan), like)
        return stacked([faulty if one is None else padded(one, length) for one in self._data.values()])


def _mapped(fn: Callable[..., Any], *datasets: Any) -> Any:
    import jax

    return jax.tree.map(fn, *datasets)


def padded(data: Any, length: int) -> Any:
    """`Removals` or `Frequencies`, with zeros at the end."""
    if len(data.cells) == length:
        return data
    longer = _mapped(lambda x: np.concatenate([x, np.zeros(length - len(x))]), data)
    return with_origin(longer, origin_of(data))


def with_usual_length(data: Any) -> Any:
    """Short `Removals`, padded so that they all share compiled code. Other data stay as they are."""
    is_one = isinstance(data, Removals) and data.catch.ndim == 1
    return padded(data, max(len(data.cells), _USUAL)) if is_one else data


def stacked(datasets: Sequence[Any]) -> Any:
    return _mapped(lambda *parts: np.array(parts), *datasets)


def padded_alike(datasets: list[Any]) -> list[Any]:
    """Padded to a few lengths, where their type allows, so that the sites share compiled code."""
    if not isinstance(datasets[0], Removals | Frequencies):
        return datasets
    classes = [(max(len(data.cells), _USUAL) - 1).bit_length() for data in datasets]
    longest: dict[int, int] = {}
    for size, data in zip(classes, datasets, strict=True):
        longest[size] = max(longest.get(size, 0), len(data.cells))
    return [padded(data, longest[size]) for size, data in zip(classes, datasets, strict=True)]


def batches(datasets: Sequence[Any]) -> list[list[int]]:
    """The positions of each group that has one shape, and is large enough to be worth one program."""
    groups: dict[int, list[int]] = {}
    for i, data in enumerate(datasets):
        if isinstance(data, Removals | Frequencies):  # traced, other types would lose their plain errors
            groups.setdefault(len(data.cells), []).append(i)
    return [members for members in groups.values() if len(members) >= FEW_SITES]
