"""The rules that make a layout one that can be built."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.messages import quoted
from truss.units import AXES, Units


@savable("truss.layout_rules")
@dataclass(frozen=True)
class LayoutRules:
    """What a layout must obey, and whether its nodes may move. The defaults ask for nothing.

    Attributes
    ----------
    crossings : bool
        Whether members may cross without a joint, or overlap.
    min_length : float, optional
        The shortest member, in the unit in which the problem is held.
    symmetry : tuple of int
        The axes that are mirrored about the middle of the domain.
    """

    max_members: int | None = None
    move_nodes: bool = False
    crossings: bool = True
    min_length: float | None = None
    symmetry: tuple[int, ...] = ()

    @classmethod
    def read(
        cls,
        units: Units,
        dimension: int,
        max_members: Any = None,
        move_nodes: Any = False,
        crossings: Any = True,
        min_length: Any = None,
        symmetry: Any = None,
    ) -> Self:
        """From a user's arguments."""
        whole = isinstance(max_members, numbers.Integral) and not isinstance(max_members, bool)
        if max_members is not None and not (whole and max_members >= 1):
            raise InputError(
                f"max_members must be a whole number of at least 1, not {quoted(max_members)}"
            )
        for name, switch in (("move_nodes", move_nodes), ("crossings", crossings)):
            if not isinstance(switch, bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {quoted(switch)}")
        return cls(
            max_members and int(max_members),
            bool(move_nodes),
            bool(crossings),
            units.optional(min_length, "length", "min_length"),
            _mirrored_axes(symmetry, AXES[:dimension]),
        )

    def __bool__(self) -> bool:
        """Whether anything is asked for."""
        return self != NO_RULES

    def text(self, units: Units) -> str:
        shortest = self.min_length and units.text(self.min_length, "length")
        parts = [
            self.max_members and f"at most {self.max_members:,} members",
            self.move_nodes and "nodes free to move",
            not self.crossings and "no crossings",
            shortest and f"no member shorter than {shortest}",
            self.symmetry and "mirrored in " + " and ".join(AXES[axis] for axis in self.symmetry),
        ]
        return ", ".join(str(part) for part in parts if part)


NO_RULES = LayoutRules()


def _mirrored_axes(symmetry: Any, axes: str) -> tuple[int, ...]:
    if symmetry is None:
        return ()
    letters = symmetry.lower().replace(",", "").replace(" ", "") if type(symmetry) is str else ""
    if not letters or not set(letters) <= set(axes):
        raise InputError(
            f"symmetry must name the axes to mirror out of {axes!r}, such as 'x' for equal left "
            f"and right halves, not {quoted(symmetry)}"
        )
    return tuple(axis for axis, letter in enumerate(axes) if letter in letters)
