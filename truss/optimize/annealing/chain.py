"""Simulated annealing of one draft.

Its score is the logarithm of its volume after sizing, with a small charge for each bend in a chord.
Its energy adds penalties for the rules that it breaks.
A move is kept if the energy rises by less than −T log u, for a uniform u. That threshold is drawn
first, so most moves are refused before the dearer checks are made.

References
----------
Kirkpatrick, S., Gelatt, C. D. and Vecchi, M. P. (1983). Optimization by simulated annealing.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import compiled, subroutine
from truss.optimize.annealing.clearance import clashes
from truss.optimize.annealing.elastic import Analysed, analyse, factorise, number_unknowns
from truss.optimize.annealing.moves import propose
from truss.optimize.annealing.resizing import Demands, envelope, for_deflection, for_strength
from truss.optimize.annealing.state import (
    END,
    GROUP,
    SECTION,
    START,
    Actions,
    Draft,
    Resistances,
    Terrain,
    assign,
    dot,
    point_of,
)

RULES = ("members", "lengths", "rigidity", "strength", "deflection", "clear", "buckling")
MEMBERS, LENGTHS, RIGIDITY, STRENGTH, DEFLECTION, CLEAR, BUCKLING = range(7)

_PENALTY = 0.05
"""For each breach of a rule: a few members' share of the volume."""
_KINK, _SHARP_BEND = 0.2, 0.3
"""A bend in a chord means a cut and a weld. From 0.3 rad on it counts as a fifth of a member."""
_FREE_ANALYSES, _MOST_ANALYSES = 2, 8
"""After the first number sections may only grow, which ends any cycle."""
_FLATTEST = 2e-3
"""The least det Σ eeᵀ over a node's bars and supports. Two bars must meet at about 3° or more."""


class SizedProblem(NamedTuple):
    terrain: Terrain
    actions: Actions
    table: Resistances


class Workspace(NamedTuple):
    """`verdict` holds the penalty for each of `RULES`, and then the score."""

    trial: Draft
    analysed: Analysed
    demands: Demands
    verdict: Floats


class Archive(NamedTuple):
    """For each number of members, the best draft met that breaks no other rule."""

    scores: Floats
    points: Floats
    bars: Ints


class Schedule(NamedTuple):
    """`smoothing` is the share of the credit for sections between the listed ones."""

    steps: int
    temperature: float
    smoothing: float
    reach: float


@compiled
def anneal(
    draft: Draft,
    problem: SizedProblem,
    odds: Floats,
    schedule: Schedule,
    space: Workspace,
    archive: Archive,
    rng: np.random.Generator,
) -> float:
    """Weigh the draft, take some steps in place, and return the last energy."""
    trial, verdict, energy = space.trial, space.verdict, np.inf
    for step in range(schedule.steps + 1):
        assign(trial, draft)
        if step and not propose(trial, problem.terrain, odds, schedule.reach, rng):
            continue
        threshold = energy - schedule.temperature * math.log1p(-rng.random())
        found = _energy(trial, problem, space, schedule.smoothing, threshold)
        if not found < threshold:
            continue
        assign(draft, trial)
        energy, count = found, draft.counts[1]
        if _penalty(verdict) == verdict[MEMBERS] and verdict[-1] < archive.scores[count]:
            archive.scores[count] = verdict[-1]
            kept = Draft(archive.points[count], archive.bars[count], *trial[2:])
            assign(kept, draft)
    return energy


@subroutine
def _penalty(verdict: Floats) -> float:
    total = 0.0
    for rule in range(len(verdict) - 1):
        total += verdict[rule]
    return total


@subroutine
def _kinks(draft: Draft, terrain: Terrain, work: Analysed) -> float:
    """The nodes through which no chord runs straight. Slight bends count for a part."""
    bars, directions, total = draft.bars, work.directions, 0.0
    ends, heads = np.zeros(2 * draft.counts[1], np.int64), np.zeros(draft.counts[0], np.int64)
    straightest = np.zeros(draft.counts[0])
    for end in range(len(ends)):
        node = bars[end // 2, end % 2]
        ends[end], heads[node] = heads[node], end + 1
        other = ends[end] - 1
        while other >= 0:
            cosine = dot(point_of(directions, end // 2), point_of(directions, other // 2))
            straightest[node] = max(straightest[node], cosine if (end + other) % 2 else -cosine)
            other = ends[other] - 1
    for node in range(draft.counts[0]):
        if heads[node] == 0 or (node < len(terrain.kept) and terrain.projectors[node, 0, 0] < 1):
            continue
        angle = math.sqrt(2 * max(1 - straightest[node], 0.0))
        total += math.sqrt(min(angle / _SHARP_BEND, 1.0))
    return total


@subroutine
def _energy(
    draft: Draft, problem: SizedProblem, space: Workspace, smoothing: float, threshold: float
) -> float:
    """Size the draft in place. Once the energy is known to pass the threshold it is infinite."""
    (terrain, actions, table), (_, work, demands, verdict) = problem, space
    bars, count, d, energy = draft.bars, draft.counts[1], terrain.dimension, 0.0
    size = number_unknowns(draft, terrain, work)
    for rule in range(len(verdict)):
        verdict[rule] = 0.0
    kinks = _KINK * _kinks(draft, terrain, work) / count
    verdict[MEMBERS] = _PENALTY * max(count - terrain.most_members, 0)
    for bar in range(count):
        excess = max(terrain.shortest / work.lengths[bar], work.lengths[bar] / terrain.longest)
        verdict[LENGTHS] += _PENALTY * excess if excess > 1 + 1e-12 else 0.0
    for analyses in range(_MOST_ANALYSES):
        if not analyse(draft, actions, table.areas, table.modulus, work, size, d):
            return np.inf
        envelope(draft, actions, work, demands)
        credit, overload = for_strength(draft, table, work, demands, analyses >= _FREE_ANALYSES)
        more, share = for_deflection(draft, actions, table, work, demands, size, d)
        volume, changed = 0.0, False
        for bar in range(count):
            section = demands.choice[bars[bar, GROUP]]
            changed, bars[bar, SECTION] = changed or section != bars[bar, SECTION], section
            volume += table.areas[section] * work.lengths[bar]
        verdict[STRENGTH] = _PENALTY + overload if overload else 0.0
        verdict[DEFLECTION] = _PENALTY + 2 * math.log(share) if share > 1 and not changed else 0.0
        # Where deflection decides, sections are larger than their own credit supposes.
        energy = math.log(volume - smoothing * (more or credit)) + _penalty(verdict)
        energy += (1 - smoothing) * kinks
        if not energy < threshold:
            return np.inf
        if not changed:
            verdict[-1] = math.log(volume) + kinks
            return _checked(draft, problem, space, size, energy, threshold)
    return np.inf


@subroutine
def _checked(
    draft: Draft,
    problem: SizedProblem,
    space: Workspace,
    size: int,
    energy: float,
    threshold: float,
) -> float:
    """The energy with the penalties that sections do not change much."""
    (terrain, actions, table), work, verdict = problem, space.analysed, space.verdict
    most = int(min((threshold - energy) / _PENALTY, 1e6))
    bars, first = draft.bars[: draft.counts[1]], min(size, 0)  # A literal would compile again.
    verdict[RIGIDITY] = _PENALTY * _flat_nodes(draft, actions.restraints, work, terrain.dimension)
    verdict[CLEAR] = _PENALTY * clashes(draft.points, bars, first, terrain, table.radii, most)
    energy += verdict[RIGIDITY] + verdict[CLEAR]
    restraints, d, shortfall = actions.restraints, terrain.dimension, 0.0
    for case in range(len(actions.loads)):
        while actions.strength[case] and energy + verdict[BUCKLING] < threshold:
            times = actions.least_load_factor * math.exp(-shortfall)
            if factorise(draft, restraints, work, size, d, case, times):
                break
            shortfall = 1.2 * shortfall + 0.03
            verdict[BUCKLING] = _PENALTY + 2 * shortfall
    return energy + verdict[BUCKLING]


@subroutine
def _flat_nodes(draft: Draft, restraints: Floats, work: Analysed, d: int) -> int:
    """The nodes whose bars lie so nearly in one line or plane that linear theory is no guide."""
    spread, flat = np.zeros((draft.counts[0], 3, 3)), 0
    for bar in range(draft.counts[1]):
        for i in range(d):
            for j in range(d):
                entry = work.directions[bar, i] * work.directions[bar, j]
                spread[draft.bars[bar, START], i, j] += entry
                spread[draft.bars[bar, END], i, j] += entry
    for node in range(draft.counts[0]):
        m = spread[node]
        for i in range(d if node < len(restraints) else 0):
            for j in range(d):
                m[i, j] += restraints[node, i, j]
        m[2, 2] += d == 2
        determinant = (
            m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] ** 2)
            - m[0, 1] * (m[0, 1] * m[2, 2] - m[1, 2] * m[0, 2])
            + m[0, 2] * (m[0, 1] * m[1, 2] - m[1, 1] * m[0, 2])
        )
        flat += work.first_unknowns[node] >= 0 and determinant < _FLATTEST
    return flat
