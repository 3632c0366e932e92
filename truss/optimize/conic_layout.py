"""Layouts under limits on compliance and stress together, with self-weight and ties.

Member i has the volume vᵢ. Each case is balanced by forces of its own, Σ bᵢxᵢ + γ Σ gᵢvᵢ = f, where
gᵢ is the weight of a unit of volume. In a plastic case −σ⁻vᵢ ≤ xᵢ ≤ σ⁺vᵢ. In an elastic case the
compliance is the least Σ xᵢ²/vᵢ. That is a second-order cone program, which Clarabel solves on a
working set. For any virtual displacements u with strains εᵢ, and multipliers μ ≥ 0 of the limits,

    Σ f·u − Σ μC ≤ Σ vᵢGᵢ,    Gᵢ = Σ max(σ⁺εᵢ, −σ⁻εᵢ) + Σ εᵢ²/4μ + Σ γ gᵢ·u.

This gives the bound, and the members with the largest gains Gᵢ join the working set.

References
----------
Lobo, M. S., Vandenberghe, L., Boyd, S. and Lebret, H. (1998). Applications of second-order cone
programming.
Gilbert, M. and Tyas, A. (2003). Layout optimization of large-scale pin-jointed frames.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Self

import clarabel
import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from designkit.sparse.linalg.balance import balance
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.member_adding import UnbalancedError, spanning_rows
from truss import truss_limits as limits
from truss.ground_structure import Candidates, GroundStructure
from truss.mechanics.statics import cannot_carry, elastic_forces
from truss.model.goals import ComplianceLimited, LeastCompliance
from truss.model.structure import Structure

_MOST_ROUNDS = 60
_CUTS = (1e-3, 1e-5, 1e-7)
"""Cleaning drops the members below the first of these shares of the largest area that it can."""
_CLEANINGS = 4
_MARGIN = 1 - 1e-6
"""Limits are posed this much tighter, which covers the solver's tolerance."""


class ConicLimits(NamedTuple):
    """``mix @ compliances <= levels + slopes * volume``, and stress limits in `plastic` cases.

    With a `budget` of volume, the least common addition to the levels is sought, and otherwise
    the least volume.
    """

    plastic: Bools
    mix: Floats
    levels: Floats
    slopes: Floats
    budget: float | None = None
    max_area: float | None = None

    @classmethod
    def of(cls, goal: LeastCompliance | ComplianceLimited) -> Self:
        mix = np.diag(goal.weights) if goal.worst else goal.weights[None]
        none, zeros = np.zeros(len(goal.weights), dtype=bool), np.zeros(len(mix))
        if isinstance(goal, LeastCompliance):
            return cls(none, mix, zeros, zeros, goal.volume, goal.max_area)
        return cls(none, mix, zeros + goal.compliance, zeros, None, goal.max_area)


class _Answer(NamedTuple):
    """A solution on some candidates. Without one, `value` is infinite and the duals prove that."""

    members: Ints
    volumes: Floats
    forces: Floats
    value: float
    moves: Floats
    multipliers: Floats
    price: float


class ConicLayout:
    """The problem in units of the domain's size and the largest load, and its member adding."""

    def __init__(self, candidates: Candidates, bare: Structure, asked: ConicLimits) -> None:
        cure = "use fewer divisions, or a max_length"
        limits.check(candidates.count(), limits.CONIC_BARS, "candidate bars for this goal", cure)
        self.candidates, self.bare, self.asked, self.bound = candidates, bare, asked, 0.0
        elastic = np.flatnonzero(asked.mix.any(axis=0))
        self.cases, self.elastic = np.append(elastic, np.flatnonzero(asked.plastic)), len(elastic)
        loads, size = bare.at_free(bare.loads), candidates.space.size
        force = float(np.abs(loads).max())
        try:
            self.first, rows = spanning_rows(GroundStructure(candidates, bare), loads / force)
        except UnbalancedError as error:
            raise cannot_carry(bare, loads, error.motion) from None
        self.loads = loads[:, self.cases] / force
        total = np.abs(balance(rows, np.ones(len(rows)), loads / force).forces).sum(axis=1).max()
        work = (force * size) ** 2 / (2 * bare.material.require("modulus", "a compliance"))
        stresses = np.array(bare.material.limits("strength") if asked.plastic.any() else [np.inf])
        # The unit of volume makes volumes and energies about as large as forces.
        if asked.budget:
            self.volume = asked.budget / total
        else:
            stiff = total * work * float((asked.mix.sum(axis=1) / asked.levels).max())
            self.volume = max(stiff, force * size / stresses.max())
        self.stresses, compliance = stresses * self.volume / (force * size), work / self.volume
        self.mix, self.levels = asked.mix[:, elastic], asked.levels / compliance
        self.slopes = asked.slopes * self.volume / compliance
        self.unit = compliance if asked.budget else self.volume
        self.weights = bare.weight_factors[self.cases] * bare.unit_weight * self.volume / force
        self.index = candidates.all()
        self.all = candidates.built(bare, self.index, np.zeros(len(self.index)))
        self.lengths = self.all.lengths / size
        self.caps = (asked.max_area or np.inf) * self.all.lengths / self.volume

    def optimum(self, monitor: Monitor) -> Structure:
        """The best layout, cleaned. This sets `bound`, and enters the monitor."""
        members, best, cleaned = np.searchsorted(self.index, self.first), None, None
        with monitor, monitor.catching_interrupts():
            for _ in range(_MOST_ROUNDS):
                answer = self._solved(members, monitor)
                gains = self._gains(answer)
                if answer.value < np.inf:
                    best, self.bound = (
                        answer,
                        max(self.bound, self.unit * self._bound(answer, gains)),
                    )
                    proven = min(self.bound / (self.unit * best.value), 1.0)
                    monitor.record(self.unit * best.value, proven)
                    if proven > 1 - monitor.tol / 2 or monitor.should_stop():
                        break
                gains[members] = -np.inf
                found = np.flatnonzero(gains > answer.price * (1 + 1e-9))
                if not len(found):
                    break
                merits = (gains[found] - answer.price) / self.lengths[found]
                chosen = found[np.argsort(-merits)[: len(members) // 3 + 10]]
                members = np.union1d(members, np.append(chosen, gains.argmax()))
            if best is None:
                raise InfeasibleError("no volumes within their limits balance the loads")
            cleaned = list(self._cleaned(best, monitor))
        if cleaned is None:  # A second Ctrl-C.
            raise KeyboardInterrupt
        for answer in reversed(cleaned[1:]):
            with suppress(InfeasibleError):
                return self._structure(answer)
        return self._structure(cleaned[0])

    def _matrices(self, members: Ints) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rows b, and the rows g for a weight of 1."""
        pairs, along = self.all.bars[members], self.all.directions[members]
        along, halves = along / self.lengths[members, None], np.zeros(along.shape)
        halves[:, -1] = 0.5
        return self.bare.matrix(pairs, -along, along), self.bare.matrix(pairs, halves, halves)

    def _solved(self, members: Ints, monitor: Monitor, charges: Floats | float = 0.0) -> _Answer:
        """The variables are the volumes, each case's forces, each elastic one's energies, and τ."""
        m, k, e, budget = len(members), len(self.cases), self.elastic, self.asked.budget
        pick = sparse.eye_array(m * (1 + k + e) + 1, format="csr")
        v, *parts = (pick[at * m : (at + 1) * m] for at in range(1 + k + e))
        x, t, tau, ones = parts[:k], parts[k:], pick[[-1]], sparse.csr_array(np.ones((1, m)))
        rows, weights = self._matrices(members)
        balances = [rows.T @ x[c] + self.weights[c] * weights.T @ v for c in range(k)]
        totals = sparse.vstack([*(ones @ each for each in t), ones @ v, tau])
        mix = np.column_stack([self.mix, -self.slopes, np.full(len(self.mix), -1.0)])
        below = [(sparse.csr_array(mix) @ totals, _MARGIN * self.levels)]
        below.append((ones @ v, [_MARGIN * budget / self.volume]) if budget else (tau, [0.0]))
        for c in range(e, k):
            below += [
                (sign * x[c] - f * v, 0.0) for sign, f in zip((1, -1), self.stresses, strict=True)
            ]
        below += [(-each[np.flatnonzero(self.all.ties[members])], 0.0) for each in x]
        below += [(v, _MARGIN * self.caps[members])] * bool(self.asked.max_area)
        order = np.arange(3 * m).reshape(3, m).T.ravel()
        cones = [-sparse.vstack([v + t[c], v - t[c], 2 * x[c]], "csr")[order] for c in range(e)]
        rights = np.concatenate([np.broadcast_to(right, left.shape[0]) for left, right in below])
        costs = np.zeros(pick.shape[0])
        costs[:m], costs[-1] = charges + (not budget), bool(budget)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = 1e-9
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((len(costs), len(costs))),
            costs,
            sparse.csc_matrix(sparse.vstack([*balances, *(left for left, _ in below), *cones])),
            np.concatenate([self.loads.T.ravel(), rights, np.zeros(3 * m * e)]),
            [clarabel.ZeroConeT(self.loads.size), clarabel.NonnegativeConeT(len(rights))]
            + [clarabel.SecondOrderConeT(3)] * (m * e),
            settings,
        ).solve()
        monitor.iterations += found.iterations
        primal, dual = np.nan_to_num(found.x), np.nan_to_num(found.z)
        moves, dual = -dual[: self.loads.size].reshape(k, -1).T, dual[self.loads.size :]
        solved = str(found.status) in ("Solved", "AlmostSolved")
        value = np.inf if not solved else primal[-1] if budget else primal[:m].sum()
        price = dual[len(mix)] if budget else float(solved)
        volumes, forces = np.maximum(primal[:m], 1e-30), primal[m : m + m * k].reshape(k, m)
        return _Answer(members, volumes, forces, value, moves, dual[: len(mix)].clip(1e-30), price)

    def _gains(self, answer: _Answer) -> Floats:
        (start, end), ties = self.all.bars.T, self.all.ties
        gains = np.full(len(start), answer.multipliers @ self.slopes)
        for case, moves in enumerate(self.bare.at_nodes(answer.moves)):
            strains = np.einsum("ij,ij->i", self.all.directions, moves[end] - moves[start])
            strains = np.where(ties, np.maximum(strains, 0.0), strains) / self.lengths
            if case < self.elastic:
                gains += strains**2 / (4 * answer.multipliers @ self.mix[:, case])
            else:
                gains += np.maximum(self.stresses[0] * strains, -self.stresses[1] * strains)
            gains += self.weights[case] * (moves[start, -1] + moves[end, -1]) / 2
        return gains

    def _bound(self, answer: _Answer, gains: Floats) -> float:
        """The members of the largest gains are filled first, each up to its cap."""
        work = float(np.vdot(self.loads, answer.moves) - answer.multipliers @ self.levels)
        best = np.argsort(-gains) if self.asked.max_area else np.array([gains.argmax()])
        best = best[gains[best] > 0]
        caps = np.minimum(self.caps[best], 1e3 * answer.volumes.sum())
        spent, gained = (np.append(0, np.cumsum(each)) for each in (caps, caps * gains[best]))
        if not self.asked.budget:
            return float(np.interp(work, gained, spent))
        if (budget := self.asked.budget / self.volume) > 1e3 * answer.volumes.sum():
            return 0.0
        return (work - float(np.interp(budget, spent, gained))) / answer.multipliers.sum()

    def _cleaned(self, answer: _Answer, monitor: Monitor) -> Iterator[_Answer]:
        """Ever fewer members, by reweighted costs that break ties, within the tolerance."""
        ceiling = max(self.bound / self.unit / (1 - 0.9 * monitor.tol), answer.value * (1 + 1e-6))
        chance = np.random.default_rng(0)
        yield answer
        for turn in range(_CLEANINGS):
            areas = answer.volumes / self.lengths[answer.members]
            for cut in _CUTS:
                kept = areas > cut * areas.max()
                charges = chance.uniform(0.8, 1.2, kept.sum()) * areas[kept].mean() / areas[kept]
                charges *= answer.price * monitor.tol / 10
                if (trial := self._solved(answer.members[kept], monitor, charges)).value <= ceiling:
                    break
            else:
                return
            yield (answer := trial)
            if (turn and kept.all()) or monitor.should_stop():
                return

    def _structure(self, answer: _Answer) -> Structure:
        """Volumes are corrected by least squares until even a mechanism carries its own weight."""
        (rows, weights), volumes = self._matrices(answer.members), answer.volumes
        if self.weights.any():
            each = sparse.block_diag([rows] * len(self.cases))
            shared = sparse.hstack([weight * weights for weight in self.weights])
            whole = Rows(sparse.csr_array(sparse.vstack([each, shared])))
            known = np.append(answer.forces, volumes)[None]
            missing = self.loads.T.reshape(-1, 1) - whole.combine(known)
            change = balance(whole, np.tile(volumes, len(self.cases) + 1), missing).forces
            change = change[0, -len(volumes) :]
            mild = (np.abs(change) < volumes / 2).all() and abs(change.sum()) < 1e-6 * volumes.sum()
            volumes = volumes + change * mild
        areas = volumes * self.volume / self.all.lengths[answer.members]
        structure = self.candidates.built(self.bare, self.index[answer.members], areas)
        counted = np.isin(np.arange(len(self.bare.cases)), self.cases)
        elastic_forces(structure.only_cases(counted))  # It raises if the loads are not carried.
        return structure
