"""The convex program behind one step of geometry optimisation, and the restoration of equilibrium.

Bar i has the span sᵢ, the length lᵢ, the direction eᵢ, the area aᵢ and the forces qᵢₖ. About the
present values, marked by °, a change Δsᵢ of the spans gives to first order

    the volume        Σ lᵢaᵢ + aᵢ° eᵢ·Δsᵢ,
    the pull of bar i   qᵢₖeᵢ + qᵢₖ° (I − eᵢeᵢᵀ) Δsᵢ / lᵢ.

The step optimises these over areas, forces and node positions together, with a quadratic term in
the shifts: Newton's, from `curvature`, or else μ/2 Σ (aᵢ°/lᵢ) ‖Δsᵢ‖². Equilibrium is a constraint,
so mechanisms that carry their loads are optimised like any other truss. With the nodes held, the
program is exact.

References
----------
Nocedal, J. and Wright, S. J. (2006). Numerical Optimization. Chapter 18.
Achtziger, W. (2007). On simultaneous optimization of truss geometry and topology.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from designkit.arrays import Floats, Ints
from truss.geometry.nodes import CLOSE
from truss.optimize.rationalize.curvature import newton_matrix
from truss.optimize.rationalize.freedom import Freedom
from truss.optimize.rationalize.region import MoveLimits
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch

_LEAST_STIFFNESS = 0.03  # Even a bar of no area resists moving, like this share of the mean area.
_CAUTION = 4.0  # The least μ. Steps on Michell's cantilever begin to diverge below about 3.
_DENSE_SHIFTS = 250  # With more unknown shifts, Newton's dense matrix costs more than it saves.
_ENDS = np.array([-1.0, 1.0])[:, None, None]


class _Entries:
    """A sparse matrix and its right side, grown by blocks."""

    def __init__(self) -> None:
        self.blocks: list[tuple[Any, ...]] = []
        self.sides: list[Floats] = []
        self.count = 0

    def rows(self, right: Floats) -> Ints:
        """The numbers of new rows with this right side, in its shape."""
        self.sides.append(right.ravel())
        self.count += right.size
        return np.arange(self.count - right.size, self.count).reshape(right.shape)

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        zero = np.zeros(np.broadcast(rows, columns, values).shape, dtype=np.int64)
        self.blocks.append(
            ((rows + zero).ravel(), (columns + zero).ravel(), (values + zero).ravel())
        )

    def matrix(self, shape: tuple[int, int], upper: bool = False) -> sparse.csc_array:
        rows, columns, values = map(np.concatenate, zip(*self.blocks, strict=True))
        kept = (rows >= 0) & (columns >= (rows if upper else 0)) & (values != 0)
        # SciPy's conversion from coordinates takes longer than Clarabel does on a small truss.
        places, owners = np.unique((columns * shape[0] + rows)[kept], return_inverse=True)
        starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
        sums = np.bincount(owners, values[kept]).astype(float)
        return sparse.csc_array((sums, places % shape[0], starts), shape=shape)


class Step(NamedTuple):
    """The solution of a subproblem. It predicts the `value`, of which moving gains about `gain`."""

    moves: Floats
    forces: Floats
    areas: Floats
    duals: Floats
    value: float
    gain: float


class Linearisation:
    """A sketch's equilibrium and limits, in the unknowns: shifts, then forces, then areas."""

    def __init__(self, site: Site, sketch: Sketch, freedom: Freedom) -> None:
        self.site, self.sketch, self.freedom = site, sketch, freedom
        bars, (k, m) = sketch.bars, sketch.forces.shape
        self.shifts = freedom.columns[bars].reshape(m, -1)
        self.forces = freedom.shifts + np.arange(k * m).reshape(k, m)
        self.areas = freedom.shifts + k * m + freedom.groups
        self.count = int(self.areas.max()) + 1
        self.spans = self._differences(freedom.basis)
        self.stretch = np.einsum("md,mde->me", sketch.directions, self.spans)
        self.pulls = self._differences(freedom.free)
        self.cosines = np.einsum("md,mde->me", sketch.directions, self.pulls)
        self.entries = _Entries()
        self._balance()

    def _differences(self, bases: Floats) -> Floats:
        """The end's basis less the start's, side by side; shape (m, d, 2d)."""
        signed = bases[self.sketch.bars] * _ENDS
        return np.concatenate([signed[:, 0], signed[:, 1]], axis=2)

    def _balance(self) -> None:
        sketch, freedom, add = self.sketch, self.freedom, self.entries.add
        first = self.entries.rows(freedom.loads)[:, :1, None]
        rows = first + freedom.rows[sketch.bars].reshape(len(sketch), -1)
        add(rows, self.forces[..., None], self.cosines)
        turning = self.pulls.swapaxes(1, 2) @ self.spans
        turning -= self.cosines[..., None] * self.stretch[:, None]
        slopes = (sketch.forces / sketch.lengths)[..., None, None] * turning
        if self.site.weights.any():
            upward = freedom.free[sketch.bars, -1].reshape(len(sketch), -1)
            halves = self.site.weights[:, None, None] / 2 * upward
            add(rows, self.areas[:, None], halves * sketch.lengths[:, None])
            slopes += halves[..., None] * (sketch.areas[:, None] * self.stretch)[:, None]
        if freedom.shifts:
            add(rows[..., None], self.shifts[:, None], slopes)

    def _limit_positions(self, reach: float) -> None:
        """Add the limits that are within `reach` of being broken, and that some shift bears on."""
        site, sketch, freedom = self.site, self.sketch, self.freedom
        if not freedom.shifts:
            return
        found = site.region.limits(sketch.nodes, sketch.bars, max(reach, CLOSE))
        longer = sketch.directions[:, None] * _ENDS[..., 0]
        if site.shortest:
            found.append(MoveLimits(sketch.bars, -longer, sketch.lengths - site.shortest))
        if np.isfinite(site.longest):
            found.append(MoveLimits(sketch.bars, longer, site.longest - sketch.lengths))
        identity = np.eye(site.bare.dimension)
        for side, ends in ((-1, site.low), (1, site.high)):
            slack = side * (ends[sketch.origins] - sketch.nodes)
            node, axis = np.nonzero(site.supported[sketch.origins, None] & (slack < reach))
            found.append(MoveLimits.on_nodes(node, side * identity[axis], slack[node, axis]))
        pairs, slopes, slack = map(np.concatenate, zip(*found, strict=True))
        slopes = np.einsum("rpd,rpde->rpe", slopes, freedom.basis[pairs])
        kept = (slack < reach) & (np.abs(slopes).max(axis=(1, 2)) > CLOSE)
        rows = self.entries.rows(slack[kept])
        self.entries.add(rows[:, None, None], freedom.columns[pairs[kept]], slopes[kept])

    def step(self, damping: float, premiums: Floats | float, floor: float) -> Step | None:
        """Solve the subproblem, if it can be. Each bar's volume counts `premiums` times."""
        site, sketch, freedom, entries = self.site, self.sketch, self.freedom, self.entries
        self._limit_positions(0.6 * sketch.usual_length)
        if np.isfinite(site.cap):
            entries.add(entries.rows(np.full(len(sketch), site.cap)), self.areas, 1.0)
        if floor:
            entries.add(entries.rows(np.full(len(sketch), -floor)), self.areas, -1.0)
        if (tied := self.forces[:, site.roster.ties[sketch.roles]]).size:
            entries.add(entries.rows(np.zeros(tied.shape)), tied, -1.0)
        cones, cost = (
            self._stiffness(premiums) if site.goal.is_elastic else self._strength(premiums)
        )
        linear = entries.count - freedom.loads.size - sum(cones)
        kinds = [clarabel.ZeroConeT(freedom.loads.size), clarabel.NonnegativeConeT(linear)]
        curvature = self._curvature(damping, sketch.duals)
        solution = clarabel.DefaultSolver(
            curvature,
            cost,
            entries.matrix((entries.count, self.count)),
            np.concatenate(entries.sides),
            kinds + [clarabel.SecondOrderConeT(size) for size in cones],
            _settings(),
        ).solve()
        if str(solution.status) not in ("Solved", "AlmostSolved"):
            return None
        unknowns, multipliers = np.array(solution.x), np.array(solution.z)
        duals, value = -freedom.displacements(multipliers), float(cost @ unknowns)
        areas, gain = unknowns[self.areas].clip(floor, site.cap), solution.obj_val - value
        return Step(freedom.moves(unknowns), unknowns[self.forces], areas, duals, value, gain)

    def _volume(self, premiums: Floats | float) -> Floats:
        sketch, moving = self.sketch, self.shifts >= 0
        slopes = (premiums * sketch.areas)[:, None] * self.stretch
        lengths = premiums * (sketch.lengths + self.site.joint)
        columns = np.append(self.areas, self.shifts[moving])
        return np.bincount(columns, np.append(lengths, slopes[moving]), self.count).astype(float)

    def _strength(self, premiums: Floats | float) -> tuple[list[int], Floats]:
        for sign, stress in ((1.0, self.site.tension), (-1.0, self.site.compression)):
            rows = self.entries.rows(np.zeros(self.forces.shape))
            self.entries.add(rows, self.forces, sign)
            self.entries.add(rows, self.areas, -stress)
        return [], self._volume(premiums)

    def _stiffness(self, premiums: Floats | float) -> tuple[list[int], Floats]:
        """Each bar has energies t ≥ ‖q‖²/a: one for all cases, or one for each if the worst counts.

        The last unknown is the compliance, unless that has a limit.
        """
        site, sketch, entries, m = self.site, self.sketch, self.entries, len(self.sketch)
        groups = len(self.forces) if site.goal.worst else 1
        energies = self.count + np.arange(groups * m).reshape(groups, m)
        self.count += groups * m + (site.limit is None)
        rows = entries.rows(np.full(groups, site.limit or 0.0))
        squares = (site.shares[:, None] * sketch.forces**2).reshape(groups, -1, m).sum(axis=1)
        present = squares / np.maximum(sketch.areas, 1e-9)
        entries.add(rows[:, None], energies, sketch.lengths)
        entries.add(rows[:, None, None], self.shifts, present[..., None] * self.stretch)
        cost = self._volume(premiums)
        if site.budget is not None:
            entries.add(rows, self.count - 1, -1.0)
            entries.add(entries.rows(np.array([site.budget])), np.arange(self.count), cost)
            cost = (np.arange(self.count) == self.count - 1).astype(float)
        cones = entries.rows(np.zeros((groups, m, 2 + len(self.forces) // groups)))
        entries.add(cones[..., :2], energies[..., None], -1.0)
        entries.add(cones[..., :2], self.areas[:, None], np.array([-1.0, 1.0]))
        factors = -2 * np.sqrt(site.shares).reshape(groups, 1, -1)
        entries.add(cones[..., 2:], self.forces.reshape(groups, -1, m).swapaxes(1, 2), factors)
        return [cones.shape[2]] * (groups * m), cost

    def _curvature(self, damping: float, duals: Floats | None) -> sparse.csc_array:
        sketch, entries, count = self.sketch, _Entries(), self.freedom.shifts
        areas = sketch.areas + _LEAST_STIFFNESS * (sketch.areas.mean() or 1e3)
        # An elastic goal's value goes with the square of the lengths, which doubles its curvature.
        weights = (1 + self.site.goal.is_elastic) * areas / sketch.lengths
        if duals is not None and 0 < count <= _DENSE_SHIFTS:
            dense = newton_matrix(sketch, *self.freedom.dense, weights, duals, damping)
            entries.add(np.arange(count)[:, None], np.arange(count), dense)
        else:
            blocks = (
                (_CAUTION + damping)
                * weights[:, None, None]
                * (self.spans.swapaxes(1, 2) @ self.spans)
            )
            entries.add(self.shifts[..., None], self.shifts[:, None], blocks)
        return entries.matrix((self.count, self.count), upper=True)

    def correction(self, reach: float) -> tuple[Sketch, float]:
        """Balance the loads by one Gauss-Newton step, and give the error from before it.

        The step also puts nodes on the limits that they are within `reach` of.
        """
        sketch, freedom, entries = self.sketch, self.freedom, self.entries
        self._limit_positions(reach)
        matrix, present = entries.matrix((entries.count, self.count)), np.zeros(self.count)
        present[self.forces], present[self.areas] = sketch.forces, sketch.areas
        errors = np.concatenate(entries.sides) - matrix @ present
        if (error := float(np.abs(errors).max())) < 1e-13:
            return sketch, error
        scales = np.zeros(self.count)
        scales[: freedom.shifts], scales[self.forces] = sketch.usual_length**2, sketch.areas
        tied = self.forces[:, self.site.roster.ties[sketch.roles]]
        scales[tied] = present[tied].clip(0)
        scales[self.areas] = 1e-4 * sketch.areas**2 / sketch.areas.max()
        weighted = matrix @ sparse.diags_array(scales)
        normal = weighted @ matrix.T + 1e-12 * scales.max() * sparse.eye_array(entries.count)
        change = weighted.T @ splu(normal.tocsc()).solve(errors)
        present += change
        nodes = sketch.nodes + freedom.moves(change)
        return replace(
            sketch, nodes=nodes, forces=present[self.forces], areas=present[self.areas]
        ), error


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
    settings.iterative_refinement_enable = False
    return settings
