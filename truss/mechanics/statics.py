"""Linear elastic analysis by the direct stiffness method, also of mechanisms that carry loads.

With B the members' direction cosines at the free directions, it solves Bᵀ diag(EA/l) B u = f, and
the forces are q = diag(EA/l) B u. A mechanism is a motion with Bu = 0. It makes the stiffness
matrix singular, yet loads that do no work on it are still carried.

References
----------
Pellegrino, S. and Calladine, C. R. (1986). Matrix analysis of statically and kinematically
indeterminate frameworks.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InfeasibleError
from designkit.io.saved import savable
from designkit.messages import quoted
from designkit.sparse.linalg.balance import balance, factorised, is_balanced, unresisted
from designkit.sparse.linalg.rows import Rows
from designkit.threads import serial_blas
from truss.mechanics.chains import straight_nodes
from truss.mechanics.slack import slack_ties, slackened
from truss.model.structure import Structure
from truss.units import AXES

# Two stiffnesses across each bar, as shares of that along it, that hold mechanisms still.
_REGULARISATION = (1e-7, 1e-9)
_SLACK_IMBALANCE = 1e-5
"""The share of the largest load that may be left to the traces of stiffness in slack ties."""


@savable("truss.response")
@dataclass(frozen=True, eq=False)
class Response:
    """What the loads do to a structure. Without a modulus, the displacements are NaN.

    Attributes
    ----------
    forces : ndarray, shape (k, m)
    displacements : ndarray, shape (k, N, d)
    mechanisms : int
        The independent motions that stretch no bar, leaving aside sideways motions of single
        nodes within straight chains.
    loose_nodes : ndarray of int
        The nodes that these motions move.
    """

    forces: Floats
    displacements: Floats
    mechanisms: int
    loose_nodes: Ints


def elastic_forces(structure: Structure, loads: Floats | None = None) -> Floats:
    """The bar forces, shape (k, m), under some loads or the structure's own. Ties go slack."""
    return _carry(structure, loads)[0]


def rebalanced(structure: Structure, forces: Floats) -> Floats:
    """The forces in equilibrium that are nearest to those given, in energy."""
    return forces + elastic_forces(structure, structure.total_loads - structure.resultants(forces))


def _carry(structure: Structure, loads: Floats | None) -> tuple[Floats, Floats, Rows]:
    """The forces, the displacements of the free directions times the modulus, and B."""
    rows = Rows(structure.matrix(structure.bars, -structure.directions, structure.directions))
    target = structure.at_free(structure.total_loads if loads is None else loads)
    if not target.any():
        return np.zeros((target.shape[1], len(rows))), target, rows
    with serial_blas():
        moves, forces, missing = balance(rows, _stiffnesses(structure), target)
        scale = np.maximum(np.abs(target), np.abs(structure.at_free(structure.total_loads)))
        if not is_balanced(missing / 100, scale):
            motion = unresisted(rows, target)
            raise cannot_carry(structure, target, missing if motion is None else motion)
        for case in np.flatnonzero((forces[:, structure.ties] < 0).any(axis=1)).tolist():
            forces[case], moves[:, case] = _with_slack(structure, rows, target[:, [case]], case)
    return forces, moves, rows


def _with_slack(structure: Structure, rows: Rows, load: Floats, case: int) -> tuple[Floats, Floats]:
    """The forces and the displacements of one case, in which some tie would be pushed."""
    springs, ties = _stiffnesses(structure), structure.ties

    def solve(weights: Floats) -> Floats:
        return balance(rows, weights, load).factor[:, 0]

    slack = slack_ties(rows.matrix, springs, ties, load[:, 0], solve)
    moves, forces, _ = balance(rows, slackened(springs, slack), load)
    carried = np.where(ties, np.maximum(forces, 0.0), forces)
    if np.abs(load - rows.combine(carried)).max() > _SLACK_IMBALANCE * np.abs(load).max():
        raise InfeasibleError(
            f"the loads of case {quoted(structure.cases[case])} cannot be carried: "
            f"{structure.bar_text(int((forces[0] - carried[0]).argmin()))} takes only tension, "
            "and would have to push. Add a counter-diagonal, or let it take compression."
        )
    return carried[0], moves[:, 0]


def _stiffnesses(structure: Structure) -> Floats:
    """EA/l over the material's modulus, which need not be known."""
    return structure.relative("modulus") * structure.areas / structure.lengths


def cannot_carry(structure: Structure, target: Floats, motion: Floats) -> InfeasibleError:
    """The error for loads, shape (n, k), that do work on a motion which nothing resists."""
    work = structure.at_nodes(target * motion)
    case, node, axis = np.unravel_index(work.argmax(), work.shape)
    offsets = (structure.nodes - structure.nodes[0]) / np.ptp(structure.nodes, axis=0).max()
    rank = partial(np.linalg.matrix_rank, tol=1e-9)
    if not structure.fixed.any():
        cure = "There are no supports. Add some."
    elif not structure.restraints[:, axis].any():
        cure = f"No support holds direction {AXES[axis]}."
    elif rank(offsets) < rank(np.vstack([offsets, np.eye(structure.dimension)[axis]])):
        cure = "The truss is flat, so it carries no load out of its plane. Add nodes off it."
    elif len(structure.bars) and structure.unit_weight:
        cure = "A mechanism cannot carry a changed self-weight. Brace it, with disturbance."
    else:
        cure = "Add supports or bars, or allow bars more room or length."
    return InfeasibleError(
        f"the load of case {quoted(structure.cases[case])} on {structure.node_text(int(node))} "
        f"cannot be carried: the node is free to move in direction {AXES[axis]}. {cure}"
    )


def respond(structure: Structure) -> Response:
    """Analyse a structure. Of a mechanism's displacements, those that turn the bars least."""
    forces, moves, rows = _carry(structure, None)
    motions, loose = 0, np.zeros(0, dtype=np.int64)
    if rows.matrix.nnz:
        with serial_blas():
            regularised = _Regularised(structure, rows)
            if regularised.motions:
                elongations = forces / _stiffnesses(structure)
                elongations[:, structure.ties] = rows.strains(moves)[:, structure.ties]
                moves = regularised.displacements(elongations)
                motions, loose = regularised.mechanisms()
    displacements = structure.at_nodes(moves) / (structure.material.modulus or np.nan)
    return Response(forces, displacements, motions, loose)


def turning(structure: Structure) -> tuple[sparse.csr_array, Floats]:
    """Rows and weights of a form that measures how much a motion turns the bars, or shifts them.

    The first m weights are the bars' own.
    """
    weights = np.minimum(np.median(structure.lengths) / structure.lengths, 100.0)
    axes = [np.tile(axis, (len(weights), 1)) for axis in np.eye(structure.dimension)]
    across = [structure.matrix(structure.bars, -axis, axis) for axis in axes]
    anchors = _anchors(structure)
    every = np.append(np.tile(weights, len(axes)), np.ones(anchors.shape[0]))
    return sparse.vstack([*across, anchors], format="csr"), every


def _anchors(structure: Structure) -> sparse.csr_array:
    """A spring on one node of each connected part, in each direction that no support holds."""
    count, d = structure.nodes.shape
    joined = sparse.coo_array((np.ones(len(structure.bars)), structure.bars.T), (count, count))
    part = connected_components(joined, directed=False)[1]
    held = np.zeros((count, d, d))
    np.add.at(held, part, structure.restraints)
    _, first = np.unique(part[structure.bars[:, 0]], return_index=True)
    pairs = structure.bars[first]
    strengths, axes = np.linalg.eigh(held[part[pairs[:, 0]]])
    which, axis = np.nonzero(strengths < 1e-9)
    springs = axes[which, :, axis]
    return structure.matrix(pairs[which], springs, 0 * springs)


class _Regularised:
    """The structure with equal areas, and a trace of stiffness against every motion.

    Each motion that stretches no bar multiplies the determinant by that trace, so comparing two
    traces counts them.
    """

    def __init__(self, structure: Structure, rows: Rows) -> None:
        self.structure, self.rows = structure, rows
        across, extra = turning(structure)
        self.weights = extra[: len(rows)]
        whole = Rows(sparse.vstack([rows.matrix, across], format="csr"))
        firm, self.cholesky = (
            factorised(whole, np.append(self.weights, share * extra)) for share in _REGULARISATION
        )
        change = firm.log_determinant() - self.cholesky.log_determinant()
        self.motions = round(change / np.log(_REGULARISATION[0] / _REGULARISATION[1]))

    def displacements(self, elongations: Floats) -> Floats:
        target = self.rows.combine(self.weights * elongations)
        return balance(self.rows, self.weights, target, self.cholesky).factor

    def mechanisms(self) -> tuple[int, Ints]:
        structure = self.structure
        straight = straight_nodes(structure)
        motions = self.motions - int(free_directions(structure)[straight].sum())
        if motions <= 0:
            return 0, np.zeros(0, dtype=np.int64)
        probe = np.random.default_rng(0).normal(size=(self.rows.matrix.shape[1], 2))
        free = structure.at_nodes(probe - self.displacements(self.rows.strains(probe)))
        moving = (np.abs(free).max(axis=(0, 2)) > 1e-4) & ~straight
        return motions, np.intersect1d(np.flatnonzero(moving), structure.bars)


def free_directions(structure: Structure) -> Ints:
    """In how many directions each node could move alone without stretching a bar."""
    held = structure.restraints
    squares = structure.directions[:, None] * structure.directions[..., None]
    for end in structure.bars.T:
        np.add.at(held, end, squares)
    return np.count_nonzero(np.linalg.eigvalsh(held) < 1e-12, axis=1)


def signs(forces: Floats) -> tuple[Bools, Bools]:
    """Whether each bar is in tension in some case, and whether in compression, beyond rounding."""
    least = 1e-8 * np.abs(forces).max(axis=1, initial=0.0, keepdims=True)
    return (forces > least).any(axis=0), (forces < -least).any(axis=0)
