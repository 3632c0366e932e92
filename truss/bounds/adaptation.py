"""The search for a field that proves much: which load cases get one, and where to refine the mesh.

Each case is first solved alone on a coarse mesh. Then the mesh is adapted to a few of them
together, and afresh to the best alone. The others keep a field of zero. Every field on the way is
certified, and the best is kept.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from truss.bounds.barrier import FieldProgram
from truss.bounds.cover import Cover
from truss.bounds.elements import Elements, Restraint
from truss.bounds.mesh import Mesh
from truss.bounds.michell import Certificate, Condition, ElasticCondition, Loading

_CELLS = {2: (1250, 600, 400, 300), 3: (600, 300, 200, 160)}
"""By dimension, and for one to four cases together: the size of the last mesh.

Each takes one or two seconds. The first brings Michell's classic trusses within 0.4%.
"""
_GROWTH = 1.6
"""Of the mesh in one round. Slower growth gives no better mesh, and takes longer."""
_GAP = 1e-3
_FIRST_GAP = 1e-2
_LEAST_GAIN = 2e-4
"""Refining ends after two rounds in a row that gain less than this share."""
_LEAST_SHARE = 0.01
"""A case that alone proves less than this share of what the best does gets no field."""
_HOPE = 1.1
"""One case is given up if this factor and ten times its gain so far leave it behind several."""
_SHORTEST_EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class FieldSearch:
    """A problem in domain sizes. `marks` are the ends of the restraints; `effort` scales meshes."""

    cover: Cover
    restraints: Sequence[Restraint]
    marks: Floats
    loading: Loading
    condition: Condition
    effort: float = 1.0

    def run(self, monitor: Monitor) -> Certificate:
        """The best certificate. If the monitor stops it at once, that takes one factorisation."""
        with serial_blas(), monitor.catching_interrupts():
            return max(self._certificates(monitor), key=lambda found: found.bound)

    def _certificates(self, monitor: Monitor) -> Iterator[Certificate]:
        places = [restraint.place for restraint in self.restraints]
        first = Elements(self.cover.mesh(places, self.marks, self.loading.points), self.restraints)
        count = len(self.loading.loads)
        yield self._certified(first, np.zeros((count, len(first.frames), first.mesh.dimension)))
        if not first.size or not self.loading.loads.any():
            return
        if count == 1:
            yield from self._adapted(first, [0], np.ones(1), monitor)
            return
        fields, works = self._alone(first, monitor)
        singles = [self._certified(first, (fields.T * one).T) for one in np.eye(count)]
        yield from singles
        own, rival = np.array([single.bound for single in singles]), 0.0
        if isinstance(self.condition, ElasticCondition):  # Here all fields fit side by side.
            shares = works.diagonal() * np.sqrt(self.condition.weights)
            yield (found := self._certified(first, (fields.T * shares).T))
            rival = found.bound
        cases = _leading_cases(own, works, len(_CELLS[first.mesh.dimension]))
        if len(cases) > 1 and not monitor.should_stop():
            for found in self._adapted(first, cases, works.diagonal()[cases], monitor):
                yield found
                if found.bound < (1 + _LEAST_SHARE) * own.max():
                    break  # The best case alone affords a finer mesh, which gains more.
                rival = max(rival, found.bound)
        if cases and not monitor.should_stop():
            for turn, found in enumerate(self._adapted(first, cases[:1], np.ones(1), monitor)):
                yield found
                if turn and _HOPE * found.bound + 10 * (found.bound - own.max()) < rival:
                    break

    def _certified(self, elements: Elements, field: Floats) -> Certificate:
        return self.condition.certify(elements, field, self.loading)

    def _alone(self, elements: Elements, monitor: Monitor) -> tuple[Floats, Floats]:
        """Each case's own field, and at [j, k] the work of the loads j on the field k."""
        forces = elements.forces(self.loading.points, self.loading.loads)
        program, unknowns = FieldProgram(elements, self.condition.states(1)), np.zeros(forces.shape)
        for case in np.argsort(-np.abs(forces).sum(axis=0), kind="stable"):
            unknowns[:, [case]] = program.solve(forces[:, [case]], _FIRST_GAP, monitor.should_stop)[
                0
            ]
            if monitor.should_stop():
                break
        return elements.field(unknowns), forces.T @ unknowns

    def _adapted(
        self, elements: Elements, cases: list[int], guess: Floats, monitor: Monitor
    ) -> Iterator[Certificate]:
        """Fields for some cases together, on ever finer meshes. `guess` is at their works."""
        loading, states = self.loading, self.condition.states(len(cases))
        most = self.effort * _CELLS[elements.mesh.dimension][len(cases) - 1]
        rounds = math.ceil(math.log(max(most / len(elements.mesh.cells), 1), _GROWTH) - 0.3)
        works, bounds = np.zeros(len(loading.loads)), [0.0, 0.0]
        works[cases] = guess
        for left in range(rounds, -1, -1):
            forces = elements.forces(loading.points, loading.loads[cases])
            weighted = forces * self.condition.factors(works)[cases]
            program = FieldProgram(elements, states)
            unknowns, material = program.solve(weighted, _GAP, monitor.should_stop)
            field = np.zeros((len(works), len(elements.frames), elements.mesh.dimension))
            field[cases], works[cases] = elements.field(unknowns), (forces * unknowns).sum(axis=0)
            yield (found := self._certified(elements, field))
            bounds.append(found.bound)
            if not left or monitor.should_stop() or bounds[-1] <= bounds[-3] * (1 + _LEAST_GAIN):
                return
            mesh = elements.mesh
            added = len(mesh.cells) * ((most / len(mesh.cells)) ** (1 / left) - 1)
            edges = _worst_edges(mesh, elements.strains(field[cases]), material, added)
            elements = Elements(self.cover.trimmed(mesh.halved(edges)), self.restraints)


def _leading_cases(bounds: Floats, works: Floats, most: int) -> list[int]:
    """The case that proves most, and then those least like the ones before them.

    Loads are alike if each does nearly its full work, of either sign, on the other's field.
    """
    useful = bounds > _LEAST_SHARE * bounds.max()
    own = np.where(useful, works.diagonal(), 1.0)[:, None]
    unlike = np.ones(len(bounds))
    cases: list[int] = []
    while useful.any() and len(cases) < most:
        cases.append(case := int(np.where(useful, bounds * unlike, -np.inf).argmax()))
        useful[case], unlike = False, np.minimum(unlike, 1 - np.abs(works / own)[:, case])
    return cases


def _worst_edges(mesh: Mesh, strains: Floats, material: Floats, added: float) -> Ints:
    """The edges to halve, so as to add about so many cells.

    Work is lost where there is material and the strain turns, in proportion to the square of the
    turn. Halving just the edges along which it turns lets fans form at loads and supports. The
    smaller terms, and the preference for a cell's long edges, keep that from stalling.
    """
    numbers, (start, end) = mesh.edges[1], mesh.pairs.T
    strains = np.moveaxis(strains, 0, 2).reshape(*mesh.cells.shape, -1)
    turns = ((strains[:, start] - strains[:, end]) ** 2).sum(axis=2)
    means = np.zeros((len(mesh.points), strains.shape[2]))
    np.add.at(means, mesh.cells, strains / np.bincount(mesh.cells.ravel())[mesh.cells, None])
    jumps = ((strains - means[mesh.cells]) ** 2).sum(axis=2)
    around = turns.mean(axis=1, keepdims=True) + jumps.mean(axis=1, keepdims=True)
    lengths = mesh.lengths[numbers]
    losses = material[:, None] * (turns + 0.1 * around) * (lengths.T / lengths.max(axis=1)).T ** 2
    order = np.argsort(-np.bincount(numbers.ravel(), losses.ravel()), kind="stable")
    order = order[mesh.lengths[order] > _SHORTEST_EDGE]
    return order[: np.searchsorted(np.bincount(numbers.ravel())[order].cumsum(), added) + 1]
