"""What a design's bound covers, and where the gap to it comes from, in words."""

import math

from designkit.results import percent_at_least
from truss.output.notes import buckling_warning
from truss.records import DesignRecord

_STEPS = {
    "rationalized": "the rules of the layout",
    "braced": "bracing",
    "allocated": "whole strands",
    "resized": "sizing for the elastic forces",
    "sized": "catalogue sections",
}
_LEAST_COST = 1e-3
"""A truss that is within this share of its ideal is fully stressed, and gets no word on that."""


def proof_text(design: DesignRecord) -> str:
    if not design.value:
        return "The supports take all loads."
    words = [_claim(design) if design.proven_set else "No bound is proven."]
    if design.steps and design.proven_set:
        steps = " and ".join(dict.fromkeys(_STEPS[step] for step in design.steps))
        words.append(f"That includes what is lost to {steps}.")
    if buckling_warning(design) and design.proven_set:
        words.append("Those conditions leave out the buckling of the whole truss.")
    if (ideal := design.ideal_value) and design.value > ideal * (1 + _LEAST_COST):
        words.append(_losses(design, ideal))
    return " ".join(words)


def _claim(design: DesignRecord) -> str:
    least, units, kind = design.value_bound, design.structure.units, design.goal.minimises
    step = 10 ** (math.floor(math.log10(shown := units.numbers(least, kind))) - 5)
    figure = units.text(least * math.floor(shown / step) * step / shown, kind)
    what = "volume, with its joints," if design.goal.joint_cost else kind
    trusses, anywhere = f"of the {design.candidate_bars:,} candidate bars", ""
    if design.proven_set == "domain":
        trusses = "in the domain" if design.structure.outline else "in the nodes' convex hull"
        anywhere = ", wherever its nodes are and however many members it has"
    return (
        f"This design is proven to be at least {percent_at_least(design.efficiency_bound)} "
        f"efficient: no truss {trusses} that meets the goal's conditions has a {what} below "
        f"{figure}{anywhere}."
    )


def _losses(design: DesignRecord, ideal: float) -> str:
    """The layout's part of the gap, and the part of all that makes its members heavier."""
    units, density = design.structure.units, design.structure.material.density
    kind, factor = ("mass", density) if density and not design.goal.joint_cost else ("volume", 1.0)
    words = f"Fully stressed, these members would need a {kind} of "
    words += units.text(factor * ideal, kind, 4)
    # The candidates' bound may know of deflection limits, and then lies above the ideal.
    if design.proven_set and ideal >= design.value_bound * (1 - 1e-6):
        loss = math.ceil(1000 * max(ideal / design.value_bound - 1, 0)) / 10
        bound = units.text(factor * design.value_bound, kind, 4)
        words += f" against the bound's {bound}, so the layout loses at most {loss:,.1f}%"
    return (
        f"{words}. A further {units.text(factor * (design.value - ideal), kind, 4)} "
        f"({design.value / ideal - 1:,.1%}) is the cost of {_causes(design)}."
    )


def _causes(design: DesignRecord) -> str:
    structure, check = design.structure, design.structure.member_check
    found = {
        "catalogue sections": structure.sections is not None,
        "buckling": check.column_curve != "none" if check else structure.sections is not None,
        "the partial factor": check is not None and check.partial_factor > 1,
        "deflection limits": any(each.share > 0.9 for each in design.deflections),
        "groups": structure.groups is not None,
        "the least area": bool(design.goal.min_area),
        "whole strands": design.counts is not None,
        "bracing": "braced" in design.steps,
        "symmetry": bool(design.rules.symmetry),
        "the largest area": bool(design.goal.max_area),
    }
    *first, last = [cause for cause, holds in found.items() if holds] or ["the rules on areas"]
    return " and ".join(filter(None, [", ".join(first), last]))
