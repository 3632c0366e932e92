"""Checks of a truss's equilibrium and geometry that share no code with the product."""

import itertools

import numpy as np


def plain(values):
    return values.to_base_units().magnitude if hasattr(values, "magnitude") else np.asarray(values)


def check_equilibrium(design, loads, is_held, unit_weight=0.0):
    """`loads` maps each case to {point: force}, and `is_held` a point to its held directions."""
    nodes, areas = plain(design.nodes), plain(design.areas)
    weights = np.broadcast_to(unit_weight, len(loads))
    for (case, forces), weight in zip(design.forces.items(), weights, strict=True):
        rest, largest = np.zeros(nodes.shape), np.abs(list(loads[case].values())).max()
        for point, force in loads[case].items():
            (node,) = np.flatnonzero((nodes == point).all(axis=1))
            rest[node] += force
        for (start, end), force, area in zip(design.bars, plain(forces), areas, strict=True):
            span = nodes[end] - nodes[start]
            length = np.linalg.norm(span)
            rest[start] += force * span / length
            rest[end] -= force * span / length
            rest[[start, end], -1] -= weight * area * length / 2
        held = np.array([np.broadcast_to(is_held(node), len(node)) for node in nodes])
        assert np.abs(rest[~held]).max() < 1e-8 * largest


def check_stresses(design, tension=1.0, compression=1.0):
    stresses = np.array([plain(forces) for forces in design.forces.values()]) / plain(design.areas)
    assert stresses.max() <= tension * (1 + 2e-6)
    assert stresses.min() >= -compression * (1 + 2e-6)


def distance(first, second):
    """Between two segments, by bounded least squares on the shares along each."""
    from scipy.optimize import lsq_linear

    spans = np.column_stack([first[1] - first[0], second[0] - second[1]])
    return np.sqrt(2 * lsq_linear(spans, second[0] - first[0], (0, 1), method="bvls").cost)


def clash(first, second):
    """Whether two segments meet anywhere but at an end that they share."""
    for (a, b), (c, d) in itertools.product([first, first[::-1]], [second, second[::-1]]):
        if (a == c).all():
            return (b - a) @ (d - c) > (1 - 1e-12) * np.linalg.norm(b - a) * np.linalg.norm(d - c)
    apart = (first.min(0) > second.max(0) + 1e-6).any() or (
        second.min(0) > first.max(0) + 1e-6
    ).any()
    return not apart and distance(first, second) < 1e-6


def count_clashes(design):
    return sum(clash(*pair) for pair in itertools.combinations(plain(design.nodes)[design.bars], 2))


def check_mirrored(design, axis, middle):
    segments, areas = plain(design.nodes)[design.bars], plain(design.areas)
    images = segments.copy()
    images[..., axis] = 2 * middle - images[..., axis]
    for image, area in zip(images, areas, strict=True):
        gaps = np.minimum(
            *(np.abs(segments - ends).max(axis=(1, 2)) for ends in (image, image[::-1]))
        )
        assert gaps.min() < 1e-8
        assert abs(areas[gaps.argmin()] - area) <= 1e-9 * area


def points_on_bars(design):
    shares = np.linspace(0, 1, 401)[:, None, None]
    starts, ends = plain(design.nodes)[design.bars].swapaxes(0, 1)
    return (starts + shares * (ends - starts)).reshape(-1, starts.shape[1])
