"""Standard trusses, and independent answers to truss problems from HiGHS, CVXPY and NumPy."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import truss


def cantilever(width, height, material=None, *, loads=None, **box):
    """A wall at x = 0 and, by default, a unit load downwards at the middle of the far side."""
    loads = loads or truss.Load(at=[width, height / 2], force=[0, -1])
    domain = truss.Box([width, height], [width, height], **box)
    return truss.Problem(domain, truss.Support(where={"x": 0}), loads, material)


def two_cases(material=None, **options):
    loads = [
        truss.Load(case="hoist", at=[8, 0], force=[0, -1]),
        truss.Load(case="pull", at=[8, 4], force=[2, 0]),
    ]
    wall = truss.Support(where={"x": 0})
    return truss.Problem(truss.Box([8, 4], [8, 4]), wall, loads, material, **options)


def plain(values):
    """Numbers in SI."""
    return values.to_base_units().magnitude if hasattr(values, "units") else values


def imbalance(result):
    """The largest force left over at a node, as a share of the largest load."""
    nodes, (start, end), worst = plain(result.nodes), result.bars.T, 0.0
    spans = nodes[end] - nodes[start]
    for case in result.cases:
        left = plain(result.loads[case]) + plain(result.reactions[case])
        pulls = spans * (plain(result.forces[case]) / np.linalg.norm(spans, axis=1))[:, None]
        np.add.at(left, start, pulls)
        np.subtract.at(left, end, pulls)
        worst = max(worst, np.abs(left).max())
    return worst / max(np.abs(plain(loads)).max() for loads in result.loads.values())


def unobstructed_pairs(nodes):
    """By brute force, the pairs of nodes with no node between them."""
    pairs = set()
    for i, j in itertools.combinations(range(len(nodes)), 2):
        span, offsets = nodes[j] - nodes[i], nodes - nodes[i]
        along = offsets @ span / (span @ span)
        aside = np.linalg.norm(offsets - along[:, None] * span, axis=1)
        if not ((aside < 1e-9) & (along > 1e-9) & (along < 1 - 1e-9)).any():
            pairs.add((i, j))
    return pairs


def _statics(problem, overlaps):
    """The equilibrium matrix, the nodes' shares of the weight, the lengths and the loads."""
    bare = problem._bare
    nodes, free = bare.nodes, ~bare.fixed.ravel()
    bars = problem.matrices()[0]
    if overlaps:
        bars = np.array(list(itertools.combinations(range(len(nodes)), 2)))
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    pulls, weights = np.zeros((2, len(bars), *nodes.shape))
    for end, sign in zip(bars.T, (-1, 1), strict=True):
        pulls[range(len(bars)), end] = sign * spans / lengths[:, None]
        weights[range(len(bars)), end, -1] = lengths / 2
    pulls, weights = (
        sparse.csr_array(m.reshape(len(bars), -1)[:, free].T) for m in (pulls, weights)
    )
    return pulls, weights, lengths, bare.loads.reshape(len(bare.cases), -1)[:, free]


def least_volume(problem, *, max_area=None, joint_cost=0.0):
    """HiGHS on the whole ground structure. None if there is no such truss."""
    pulls, weights, lengths, loads = _statics(problem, joint_cost > 0)
    material, k, m = problem._bare.material, len(loads), len(lengths)
    areas = sparse.vstack([sparse.eye_array(m)] * k)
    forces = sparse.eye_array(k * m)
    carried = sparse.vstack([weights] * k) * problem._bare.unit_weight
    answer = linprog(
        np.append(lengths + joint_cost, np.zeros(k * m)),
        A_ub=sparse.block_array(
            [
                [-material.tension_limit * areas, forces],
                [-material.compression_limit * areas, -forces],
            ]
        ),
        b_ub=np.zeros(2 * k * m),
        A_eq=sparse.hstack([carried, sparse.block_diag([pulls] * k)]),
        b_eq=loads.ravel(),
        bounds=[(0, max_area)] * m + [(None, None)] * (k * m),
    )
    return answer.fun


def elastic_optimum(
    problem, *, volume=None, compliance=None, cases="sum", weights=None, max_area=None
):
    """CVXPY on the whole ground structure: the least compliance, or else the least volume."""
    import cvxpy as cp

    pulls, _, lengths, loads = _statics(problem, False)
    areas, totals, conditions = cp.Variable(len(lengths), nonneg=True), [], []
    for case, load in zip(problem.cases, loads, strict=True):
        forces, ratios = cp.Variable(len(lengths)), cp.Variable(len(lengths))
        cone = cp.SOC(areas + ratios, cp.vstack([2 * forces, areas - ratios]))
        conditions += [pulls @ forces == load, cone]
        factor = (weights or {}).get(case, 1) / (2 * problem._bare.material.modulus)
        totals.append(factor * lengths @ ratios)
    total = cp.max(cp.hstack(totals)) if cases == "worst" else sum(totals)
    conditions += [areas <= max_area] if max_area else []
    conditions.append(lengths @ areas <= volume if volume else total <= compliance)
    return cp.Problem(cp.Minimize(total if volume else lengths @ areas), conditions).solve(
        "CLARABEL"
    )
