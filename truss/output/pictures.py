"""The drawings of a truss's folder and page.

Matplotlib is imported only where they are drawn, which for a command is a second process.
"""

from functools import partial
from typing import NamedTuple

from designkit.forks import meanwhile
from truss.model.structure import Structure
from truss.records import AnalysisRecord, DesignRecord

TRUSS, MEMBERS, TRADE_OFF = "The truss", "Members and sections", "Fewer members"
_LABELLED_BARS = 400
"""Beyond this, the names would not be legible on one sheet."""


class Drawings(NamedTuple):
    """The contents of PNG and SVG files, by caption."""

    png: dict[str, bytes]
    svg: dict[str, bytes]


def prepare() -> None:
    import truss.output.plots  # noqa: F401
    from designkit.parsing.units import registry
    from designkit.report.figures import warm_up

    warm_up()
    registry()


def is_labelled(structure: Structure) -> bool:
    return structure.sections is not None and len(structure.bars) <= _LABELLED_BARS


def with_trade_off(result: AnalysisRecord) -> DesignRecord | None:
    return result if isinstance(result, DesignRecord) and result.alternatives else None


def drawings(result: AnalysisRecord, svg: bool = True) -> Drawings:
    from designkit.report.figures import render
    from truss.output.plots import draw
    from truss.output.shop_drawing import draw_members

    found = Drawings({}, {})
    with meanwhile(partial(_further, result)) as further:
        figures = {MEMBERS: draw_members(result.structure)} if is_labelled(result.structure) else {}
        for caption, figure in (figures | {TRUSS: draw(result)}).items():
            found.png[caption] = render(figure, "png")
            figure.set_layout_engine("none")
            if svg:
                found.svg[caption] = render(figure, "svg")
        found.png.update(further())
    return found


def _further(result: AnalysisRecord) -> dict[str, bytes]:
    from designkit.report.figures import render
    from truss.output.plots import draw
    from truss.output.trade_off import draw_trade_off

    figures = {}
    if result.structure.material.modulus and len(result.structure.bars):
        figures["Deformed shape"] = draw(result, deformed=True)
    if ruled := with_trade_off(result):
        figures[TRADE_OFF] = draw_trade_off(ruled)
    return {caption: render(figure, "png") for caption, figure in figures.items()}
