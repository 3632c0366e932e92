"""Standard trusses, and independent answers to truss problems from HiGHS, CVXPY and NumPy."""

import itertools
from functools import partial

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
    solved = partial(
        linprog,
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
    answer = solved()
    return answer.fun if answer.status in (0, 2) else solved(method="highs-ipm").fun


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


def pynite_response(result, modulus=210e9):
    """PyNite's forces (k, m) and displacements (k, N, d) in SI. No roller is inclined."""
    from Pynite import FEModel3D

    nodes, members, model = plain(result.nodes), result.members, FEModel3D()
    d, ties = nodes.shape[1], members.get("tension only", ["no"] * len(members))
    model.add_material("m", modulus, modulus / 2.6, 0.3, 0)
    for node, (point, fixed) in enumerate(zip(nodes, result.joints["fixed"], strict=True)):
        model.add_node(f"n{node}", *point, *[0.0] * (3 - d))
        held = [axis in fixed or axis not in "xyz"[:d] for axis in "xyz"]
        model.def_support(f"n{node}", *held, True, True, True)
    for bar, ((start, end), area) in enumerate(zip(result.bars, plain(result.areas), strict=True)):
        name, tie = f"b{bar}", ties[bar] == "yes"
        model.add_section(name, area, 1e-8, 1e-8, 1e-8)
        model.add_member(name, f"n{start}", f"n{end}", "m", name, tension_only=tie)
        model.def_releases(name, Ryi=True, Rzi=True, Ryj=True, Rzj=True)
    for case, loads in result.loads.items():
        model.add_load_combo(case, {case: 1.0})
        for node, axis in np.argwhere(plain(loads)):
            model.add_node_load(f"n{node}", f"F{'XYZ'[axis]}", plain(loads)[node, axis], case)
    (model.analyze if "yes" in list(ties) else model.analyze_linear)(check_stability=False)
    bars, joints = model.members.values(), model.nodes.values()
    forces = [[-bar.axial(0, c) if bar.active[c] else 0.0 for bar in bars] for c in result.cases]
    moves = [[[n.DX[c], n.DY[c], n.DZ[c]][:d] for n in joints] for c in result.cases]
    return np.array(forces), np.array(moves)


def tube_resistances(name, length, curve="a", modulus=210e9, strength=355e6):
    """The tension and compression in N, and L/r, of a tube such as "88.9 × 3.2" by EN 1993-1-1."""
    outside, wall = (float(number) / 1000 for number in name.split("×"))
    area = np.pi * wall * (outside - wall)
    slenderness = length / (np.hypot(outside, outside - 2 * wall) / 4)
    relative = slenderness / (np.pi * np.sqrt(modulus / strength))
    # The Perry-Robertson condition (1 − χ)(1 − χλ²) = ηχ, solved for its lesser root.
    imperfection = {"a0": 0.13, "a": 0.21, "b": 0.34, "c": 0.49, "d": 0.76}[curve]
    eta = imperfection * max(relative - 0.2, 0.0)
    chi = np.roots([relative**2, -(1 + eta + relative**2), 1]).real.min()
    return area * strength, chi * area * strength, slenderness


def tube_check(result, strength_cases=None, curve="a", **material):
    """From PyNite's forces: the largest utilization, and the largest L/r in compression."""
    forces = pynite_response(result, material.get("modulus", 210e9))[0]
    members = zip(result.sections, plain(result.lengths), strict=True)
    tension, compression, slenderness = np.transpose(
        [tube_resistances(name, length, curve, **material) for name, length in members]
    )
    checked = forces[[case in (strength_cases or result.cases) for case in result.cases]]
    pushed = forces.min(axis=0) < -1e-6 * np.abs(forces).max()
    return np.maximum(checked / tension, -checked / compression).max(), (slenderness * pushed).max()


def pratt(panels=6, *, crossed=False, rods=False, grouped=False, **options):
    """A steel girder of 2 m panels, 1.5 m deep, with dead load, snow on half, and uplift."""
    nodes = {f"{row}{i}": [2 * i, 1.5 * (row == "t")] for i in range(panels + 1) for row in "bt"}
    bars = [(f"b{i}", f"t{i}", "post") for i in range(panels + 1)]
    for i in range(panels):
        bars += [(f"b{i}", f"b{i + 1}", "bottom"), (f"t{i}", f"t{i + 1}", "top")]
        diagonals = [(f"t{i}", f"b{i + 1}", "diagonal"), (f"b{i}", f"t{i + 1}", "diagonal")]
        bars += diagonals if crossed else [diagonals[2 * i >= panels]]
    kinds = [bar[2] for bar in bars]
    layout = truss.Layout(
        nodes,
        [bar[:2] for bar in bars],
        unit="m",
        areas=options.pop("areas", None),
        groups=kinds if grouped else None,
        tension_only=[rods and kind == "diagonal" for kind in kinds],
    )
    loads = [
        truss.Load(
            case=case, along=[[0, "1.5 m"], [f"{end} m", "1.5 m"]], intensity=[0, f"{q} kN/m"]
        )
        for case, end, q in (
            ("dead", 2 * panels, -4),
            ("snow", panels, -9),
            ("wind", 2 * panels, 6),
        )
    ]
    combinations = [
        truss.Combination("snow", {"self_weight": 1.35, "dead": 1.35, "snow": 1.5}, "strength"),
        truss.Combination("uplift", {"self_weight": 1, "dead": 1, "wind": 1.5}, "strength"),
        truss.Combination("service", {"self_weight": 1, "dead": 1, "snow": 1}, "deflection"),
    ]
    supports = [truss.Support(node="b0"), truss.Support(node=f"b{panels}", fix="y")]
    options = {"combinations": combinations, "self_weight": True} | options
    return truss.Problem(layout, supports, loads, "steel", **options)
