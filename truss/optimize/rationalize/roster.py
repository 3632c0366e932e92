"""The bars that a domain lists, with their names, groups and ties."""

from typing import Any

import numpy as np

from designkit.arrays import Bools, Ints
from truss.geometry.nodes import Geometry, with_new_names
from truss.model.structure import Structure
from truss.optimize.rationalize.sketch import NEW

_PLAIN = ("", False)


class Roster:
    """Bars are known by the origins of their two nodes. Unless `is_closed`, any two may be joined.

    Attributes
    ----------
    roles : list of (str, bool)
        Each pair of a group and of being a tie that occurs. The first is no group and no tie.
    ties, groups : ndarray, one for each role
        Flags, and numbers of which 0 is no group.
    """

    def __init__(self, space: Geometry) -> None:
        self.is_closed, self._space = space.bars is not None, space
        self._listed: dict[tuple[int, int], tuple[str | None, int]] = {}
        bars = np.zeros((0, 2), dtype=np.int64) if space.bars is None else space.bars
        self.roles = list(dict.fromkeys([_PLAIN, *_roles_in(space, len(bars))]))
        self.ties = np.array([tie for _, tie in self.roles])
        self.groups = np.unique([group for group, _ in self.roles], return_inverse=True)[1]
        self.enter(bars, space)

    def enter(self, ends: Ints, source: Geometry | Structure) -> Ints:
        """List the bars of `source`, some of which may be merged chains, and give their roles."""
        numbers = {role: number for number, role in enumerate(self.roles)}
        roles = [numbers[role] for role in _roles_in(source, len(ends))]
        if self.is_closed:
            names = source.bar_labels or [None] * len(ends)
            for pair, name, role in zip(ends.tolist(), names, roles, strict=True):
                self._listed.setdefault(_ordered(pair), (name, role))
        return np.array(roles, dtype=np.int64)

    def enter_chain(self, origins: list[int], role: int) -> None:
        """Let one bar take the place of the two that join three nodes in a row."""
        if self.is_closed and NEW not in origins:
            names = [name for name, _ in self._entries(np.array([origins[:2], origins[1:]]))]
            name = "+".join(map(str, names)) if all(names) else None
            self._listed.setdefault(_ordered(origins[::2]), (name, role))

    def has(self, ends: Ints) -> Bools:
        """Whether these pairs, shape (..., 2), may be joined."""
        if not self.is_closed:
            return np.ones(ends.shape[:-1], dtype=bool)
        found = [_ordered(pair) in self._listed for pair in ends.reshape(-1, 2).tolist()]
        return np.array(found, dtype=bool).reshape(ends.shape[:-1])

    def roles_of(self, ends: Ints) -> Ints:
        if not self.is_closed:
            return np.zeros(len(ends), dtype=np.int64)
        return np.array([role for _, role in self._entries(ends)], dtype=np.int64)

    def fields(self, ends: Ints, roles: Ints) -> dict[str, Any]:
        """The names, groups and ties of some bars, as a `Structure` holds them."""
        space = self._space
        return {
            "bar_labels": completed([name for name, _ in self._entries(ends)], space.bar_labels),
            "groups": space.groups and tuple(self.roles[role][0] for role in roles),
            "tension_only": None if space.tension_only is None else self.ties[roles],
        }

    def _entries(self, ends: Ints) -> list[tuple[str | None, int]]:
        return [self._listed.get(_ordered(pair), (None, 0)) for pair in ends.tolist()]


def _roles_in(source: Geometry | Structure, count: int) -> list[tuple[str, bool]]:
    ties = [False] * count if source.tension_only is None else source.tension_only.tolist()
    return list(zip(source.groups or [""] * count, ties, strict=True))


def _ordered(pair: list[int]) -> tuple[int, int]:
    return min(pair), max(pair)


def completed(names: list[str | None], taken: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The names, with new ones in the place of those that are missing or repeated."""
    if not taken:
        return None
    fresh = iter(with_new_names(taken, "new", len(names))[len(taken) :])
    firsts = {name: at for at, name in reversed(list(enumerate(names)))}
    return tuple(
        name if name and firsts[name] == at else next(fresh) for at, name in enumerate(names)
    )
