"""Several models at once: a run adds a block of rows under each.

The members are rivals, or one model at several guesses, or both. A run's blocks are filled up with
zeros to one shape (members, depth, columns), and laid out as one long row. So whatever scales,
stacks or compares rows serves an ensemble unchanged, and only the criterion takes them apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.messages import located
from regression.factors.settings import free_name
from regression.model.guesses import Guesses
from regression.model.rows import Model

Matrix = Callable[[Model, Floats, Floats | None], Floats]
"""Some matrix of a model, given the points and any extra columns."""


@dataclass(frozen=True, eq=False)
class Guessed:
    """One model at all of its guesses, which vary its parameters `places`."""

    model: Model
    guesses: Guesses | None
    places: list[int]
    probes: Floats
    name: str = ""
    weight: float = 1.0

    def __len__(self) -> int:
        return 1 if self.guesses is None else len(self.guesses.weights)

    @cached_property
    def values(self) -> Floats:
        """All parameters at each guess."""
        values = np.tile(() if self.model.guess is None else self.model.guess, (len(self), 1))
        if self.guesses is not None:
            values[:, self.places] = self.guesses.values
        return values

    @cached_property
    def members(self) -> list[Model]:
        return list(map(self.model.with_guess, self.values)) if self.guesses else [self.model]

    def label(self, at: int) -> str:
        names = self.model.parameters
        guess = ", ".join(f"{names[p]} = {self.values[at, p]:g}" for p in self.places)
        words = [self.name and f"rival {self.name!r}", guess and f"at the guess {guess}"]
        return " ".join(filter(None, words)) or "the model"

    def apply(self, matrix: Matrix, points: Floats, extra: Floats | None) -> Floats:
        """Each member's matrix at its own points, (members, b, k): shape (members, rows, n)."""
        if self._takes_arrays and points.shape[1]:
            try:
                return self._at_once(matrix, self.values, points, extra)
            except InputError:
                pass  # One by one, the error can name the guess.
        found = []
        for at, (member, own) in enumerate(zip(self.members, points, strict=True)):
            try:
                found.append(matrix(member, own, extra))
            except InputError:
                with located(self.label(at)):
                    raise
        return np.array(found)

    def _at_once(
        self, matrix: Matrix, values: Floats, points: Floats, extra: Floats | None
    ) -> Floats:
        """One evaluation, in which every point has a guess of its own."""
        model = self.model.with_guess(np.repeat(values, points.shape[1], axis=0).T)
        extra = None if extra is None else np.tile(extra, (len(values), 1))
        found = matrix(model, points.reshape(-1, points.shape[2]), extra)
        return found.reshape(len(values), -1, found.shape[-1])

    @cached_property
    def _takes_arrays(self) -> bool:
        """A user's function may need its parameters to be single numbers."""
        if len(self) == 1:
            return False
        values, probes = self.values[[0, len(self) // 2, -1]], self.probes[:7]
        try:
            together = self._at_once(_rows, values, np.array([probes] * 3), None)
            apart = np.array([self.model.with_guess(guess).rows(probes) for guess in values])
        except (ValueError, TypeError, IndexError):
            return False
        return bool((np.abs(together - apart) <= 1e-7 * np.abs(apart).max(axis=1)[:, None]).all())


class Ensemble(Model):
    """The members of some `groups`. Its `parameters` are those of the widest.

    Attributes
    ----------
    over : {"mean", "variance", "worst"}
        As for `designkit.Models`.
    finer : callable or None
        Makes the ensemble with more nodes for its distributions, if it has any.
    """

    finer: Callable[[], "Ensemble"] | None = None

    def __init__(self, groups: Sequence[Guessed], over: str) -> None:
        self.groups, self.over = list(groups), over
        models = [group.model for group in groups]
        widest = max(models, key=lambda model: len(model.parameters))
        self.factors, self.parameters, self.terms = widest.factors, widest.parameters, widest.terms
        self.text = " ".join(word for m in models for word in (m.text, *m.parameters))
        self.depth, families = widest.depth, {model.family for model in models}
        self.family = "normal" if "normal" in families else min(families)
        weighted = any(part.variance for part in self.constituents)
        self.used = set(range(len(self.factors))) if weighted else set()
        self.used.update(*(model.used for model in models))
        self.widths = [len(g.model.parameters) for g in groups for _ in range(len(g))]
        shares = [g.weight * (g.guesses.weights if g.guesses else np.ones(1)) for g in groups]
        self.weights = np.concatenate(shares) / np.concatenate(shares).sum()

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def weighted(self) -> bool:
        return True

    @property
    def cells(self) -> int:
        return len(self) * self.depth * len(self.parameters)

    @property
    def constituents(self) -> list[Model]:
        return [part for group in self.groups for part in group.model.constituents]

    @property
    def required(self) -> list[Model]:
        return [model for group in self.groups for model in group.model.required]

    @property
    def members(self) -> list[Model]:
        return [member for group in self.groups for member in group.members]

    @property
    def labels(self) -> list[str]:
        return [group.label(at) for group in self.groups for at in range(len(group))]

    @cached_property
    def numbers(self) -> Floats:
        """The central guesses first, and then the others in a mixed order."""
        central = [group.model.numbers for group in self.groups]
        others = np.unique(np.concatenate([group.values.ravel() for group in self.groups]))
        return np.concatenate([*central, np.random.default_rng(0).permutation(others)])

    @property
    def covers(self) -> str:
        """Which members a bound is about, in words."""
        if len(self) == 1:
            return ""
        guesses = self.groups[0].guesses
        which = f"{len(self):,} {guesses.kind}" if guesses else ""
        if len(self.groups) > 1:
            which = f"{len(self.groups)} rival models"
            which += f", at {len(self):,} guesses in all" * (len(self) > len(self.groups))
        what = {"mean": "mean", "variance": "mean variance", "worst": "least efficiency"}
        return f"the {what[self.over]} over the {which}"

    def table(self) -> pd.DataFrame:
        """A row for each member: its rival, its guess and, for a mean, its weight."""
        parts = []
        for group in self.groups:
            columns = {group.model.parameters[p]: group.values[:, p] for p in group.places}
            parts.append(pd.DataFrame(columns, index=range(len(group))))
        table = pd.concat(parts, ignore_index=True)
        if len(self.groups) > 1:
            names = [group.name for group in self.groups for _ in range(len(group))]
            table.insert(0, free_name("rival", table), names)
        if self.over != "worst":
            table[free_name("weight", table)] = self.weights
        return table

    def blocks(self, points: Floats) -> Floats:
        """For each member's own points, (members, b, k), the shape is (members, b, depth, n)."""
        return self._gathered(_rows, points, None)

    def rows(self, points: Floats, extra: Floats | None = None) -> Floats:
        return self._long(_rows, points, extra)

    def predictions(self, points: Floats) -> Floats:
        return self._long(lambda model, at, _: model.predictions(at), points, None)

    def prior(self, extra: int = 0) -> Floats:
        """Only one model can have optional terms, so all members have the same prior."""
        own = self.groups[0].model.prior(extra)
        return np.tile(own, len(self)) if len(own) else super().prior(extra)

    def means(self, points: Floats) -> Floats:
        def column(model: Model, at: Floats, _: Floats | None) -> Floats:
            means = np.zeros(len(at) * self.depth) if model.guess is None else model.means(at)
            return means.reshape(-1, 1)

        found = [g.apply(column, _shared(points, len(g)), None) for g in self.groups]
        return np.concatenate(found).reshape(len(self), len(points), -1).swapaxes(0, 1)

    def _gradients(self, points: Floats) -> Floats:
        return self._long(lambda model, at, _: model.columns(at), points, None)

    def _long(self, matrix: Matrix, points: Floats, extra: Floats | None) -> Floats:
        blocks = self._gathered(matrix, _shared(points, len(self)), extra)
        return blocks.swapaxes(0, 1).reshape(len(points), len(self) * self.depth * blocks.shape[3])

    def _gathered(self, matrix: Matrix, points: Floats, extra: Floats | None) -> Floats:
        """Extra columns come last, after the zeros that fill a narrow member up."""
        widest, more = len(self.parameters), 0 if extra is None else extra.shape[1] * self.depth
        blocks, first = np.zeros((*points.shape[:2], self.depth, widest + more)), 0
        for group in self.groups if points.shape[1] else ():
            part, width = slice(first, first + len(group)), len(group.model.parameters)
            own = group.apply(matrix, points[part], extra).reshape(*blocks[part].shape[:3], -1)
            blocks[part, ..., :width], blocks[part, ..., widest:] = np.split(own, [width], axis=3)
            first += len(group)
        return blocks


def _rows(model: Model, points: Floats, extra: Floats | None) -> Floats:
    return model.rows(points, extra)


def _shared(points: Floats, count: int) -> Floats:
    return np.broadcast_to(points, (count, *points.shape))
