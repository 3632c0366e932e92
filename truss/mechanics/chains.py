"""Straight chains of bars."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from truss.geometry.clashes import find_clashes
from truss.geometry.nodes import CLOSE
from truss.model.structure import Structure


def straight_nodes(structure: Structure) -> Bools:
    """Whether each node joins just two bars, which run on in one line."""
    count = len(structure.nodes)
    pulls = structure.resultants(np.ones((1, len(structure.bars))))[0]
    two = np.bincount(structure.bars.ravel(), minlength=count) == 2
    return two & (np.abs(pulls).max(axis=1) < CLOSE)


def chains(structure: Structure, through: Bools) -> Iterator[tuple[list[int], list[int]]]:
    """Split the bars into chains that run on `through` some straight nodes.

    Each chain comes as its bars and its nodes, in order.
    """
    bars, passes = structure.bars.tolist(), through.tolist()
    meeting: dict[int, list[int]] = {}
    for bar, end in zip(*np.nonzero(through[structure.bars]), strict=True):
        meeting.setdefault(bars[bar][end], []).append(int(bar))
    done = set()
    for bar, (start, end) in enumerate(bars):
        if bar in done or (passes[start] and passes[end]):
            continue
        members, nodes = [bar], [end, start] if passes[start] else [start, end]
        while passes[nodes[-1]]:
            members.append(sum(meeting[nodes[-1]]) - members[-1])
            nodes.append(sum(bars[members[-1]]) - nodes[-1])
        done.add(members[-1])
        yield members, nodes


def merge_chains(
    structure: Structure, forces: Floats, longest: float | None
) -> tuple[Structure, Floats]:
    """Make one bar, of the same volume, of each chain whose inner nodes have nothing to do.

    No bar grows beyond `longest`, or doubles another. Under self-weight no node is idle, nor is
    one at which the group changes, a tie ends, or a deflection is gauged.
    """
    idle = ~structure.total_loads.any(axis=(0, 2)) & ~structure.fixed.any(axis=1)
    idle &= ~structure.gauged & _alike(structure)
    reach, lengths = (longest or np.inf) * (1 + CLOSE), structure.lengths.tolist()
    taken = set(map(frozenset, structure.bars.tolist()))
    owner, labels = np.zeros(len(lengths), dtype=np.int64), structure.bar_labels
    bars: list[list[int]] = []
    parts: list[list[int]] = []
    for members, nodes in chains(structure, straight_nodes(structure) & idle):
        length = np.inf
        for step, bar in enumerate(members):
            length += lengths[bar]
            if step == 0 or length > reach or frozenset((bars[-1][0], nodes[step + 1])) in taken:
                bars.append([nodes[step], nodes[step]])
                parts.append([])
                length = lengths[bar]
            bars[-1][1], owner[bar] = nodes[step + 1], len(bars) - 1
            parts[-1].append(bar)
            taken.add(frozenset(bars[-1]))
    shares = structure.lengths / np.bincount(owner, structure.lengths)[owner]

    def averaged(values: Floats) -> Floats:
        return np.bincount(owner, shares * values, len(bars)).astype(np.float64)

    merged = replace(
        structure,
        bars=np.array(bars, dtype=np.int64).reshape(-1, 2),
        areas=averaged(structure.areas),
        bar_labels=labels and tuple("+".join(labels[bar] for bar in part) for part in parts),
        **_roles(structure, parts),
    )
    return merged, np.array([averaged(case) for case in forces])


def _alike(structure: Structure) -> Bools:
    """Whether all bars at each node agree in their group, and in being ties."""
    named = np.unique(structure.groups, return_inverse=True)[1] if structure.groups else 0
    kinds, ends = np.repeat(2 * named + structure.ties, 2), structure.bars.ravel()
    one = np.zeros(len(structure.nodes), dtype=np.int64)
    one[ends] = kinds
    return ~np.isin(np.arange(len(one)), ends[one[ends] != kinds])


def _roles(structure: Structure, parts: list[list[int]]) -> dict[str, Any]:
    """The groups and the flags of bars that are each made of some of the structure's."""
    groups, ties = structure.groups, structure.tension_only
    return {
        "groups": groups and tuple(groups[part[0]] for part in parts),
        "tension_only": None if ties is None else np.array([ties[p].all() for p in parts], bool),
    }


def split_at_nodes(structure: Structure, forces: Floats) -> tuple[Structure, Floats]:
    """Cut bars at the nodes that they pass, and make one bar of the pieces that then coincide.

    Areas and forces add up, so the volume and the equilibrium stay. All bars have one material.
    """
    nodes, stops = structure.nodes, structure.bars.tolist()
    exact = 100 * CLOSE * structure.lengths.max(initial=0.0)
    passed = find_clashes(nodes, structure.bars, exact).on_bars
    if not passed.total:
        return structure, forces
    for node, bar in passed.listed.tolist():
        stops[bar].append(node)
    pieces: dict[tuple[int, int], list[tuple[int, str]]] = {}
    for bar, on_bar in enumerate(stops):
        order = np.array(on_bar)[np.argsort(nodes[on_bar] @ structure.directions[bar])].tolist()
        for number, ends in enumerate(itertools.pairwise(order), 1):
            name = f"{structure.bar_name(bar)}" + f"/{number}" * (len(order) > 2)
            pieces.setdefault((min(ends), max(ends)), []).append((bar, name))
    parts = [[bar for bar, _ in piece] for piece in pieces.values()]
    names = tuple("+".join(name for _, name in piece) for piece in pieces.values())
    split = replace(
        structure,
        bars=np.array(list(pieces), dtype=np.int64),
        areas=np.array([structure.areas[part].sum() for part in parts]),
        bar_labels=structure.bar_labels and names,
        **_roles(structure, parts),
    )
    return split, np.column_stack([forces[:, part].sum(axis=1) for part in parts])
