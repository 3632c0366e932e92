"""One description of a result, shown as a web page, in Jupyter or in a terminal."""

import base64
import math
import numbers
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from designkit.io.atomic import write_text
from designkit.io.text import PathLike
from designkit.messages import printable
from designkit.results import percent_at_least

_PAGE_ROWS, _UNSCROLLED_ROWS, _NOTEBOOK_ROWS, _COLUMNS = 2000, 50, 30, 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True, eq=False)
class Report:
    """A result as its reader wants it. Every string is plain text, and is escaped.

    Attributes
    ----------
    title, subtitle : str
    problem, answer : mapping
        Label to text: what was asked, and the headline figures.
    bound : str
        What is proven, in plain words.
    notes : sequence of str
        Cautions.
    figures, tables : mapping
        Caption to Matplotlib figure or PNG, and to DataFrame. A table's index is shown if it is
        named or holds text.
    source : str
        The problem file.
    """

    title: str
    _: KW_ONLY
    subtitle: str = ""
    problem: Mapping[str, Any] = field(default_factory=dict)
    answer: Mapping[str, Any] = field(default_factory=dict)
    bound: str = ""
    notes: Sequence[str] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Any] = field(default_factory=dict)
    source: str = ""

    def write(self, path: PathLike) -> Path:
        """Write the page atomically."""
        return write_text(path, self.html())

    def html(self) -> str:
        """A page that needs no other file, no network and no script."""
        style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
        body = [
            f"<header>{_tag('h1', self.title)}{_tag('p', self.subtitle)}</header>",
            self.sections(),
            _tag("footer", f"Made with designkit {metadata.version('optimal-designkit')}"),
        ]
        return (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f"{_tag('title', self.title)}\n<style>\n{style}</style>\n</head>\n<body>\n"
            + "\n".join(filter(None, body))
            + "\n</body>\n</html>\n"
        )

    def sections(self) -> str:
        """The HTML between the page's header and its footer."""
        cards = "".join(
            f"<div>{_tag('dt', label)}{_tag('dd', value)}</div>"
            for label, value in self.answer.items()
        )
        parts = [
            _section("Answer", cards and f'<dl class="answer">{cards}</dl>'),
            _section("How good it is", _tag("p", self.bound, "bound")),
            *(_tag("p", note, "note") for note in self.notes),
            _section("Problem", _facts(self.problem)),
            *(_section(name, _picture(name, figure)) for name, figure in self.figures.items()),
            *(_section(name, _table(frame, _PAGE_ROWS)) for name, frame in self.tables.items()),
            _section("Problem file", _tag("pre", self.source)),
        ]
        return "\n".join(filter(None, parts))

    def fragment(self) -> str:
        """A short form for Jupyter, which takes on the notebook's own style."""
        parts = [
            f"<p>{_tag('strong', self.title)} {_text(self.subtitle)}</p>",
            _facts(self.answer),
            *(_tag("p", paragraph) for paragraph in (self.bound, *self.notes)),
            *(_picture(caption, figure, dpi=90) for caption, figure in self.figures.items()),
            *(
                _tag("strong", caption) + _table(frame, _NOTEBOOK_ROWS)
                for caption, frame in self.tables.items()
            ),
        ]
        # These classes stop MathJax from reading a formula between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def text(self) -> str:
        """The summary for a terminal, without the pictures and tables."""
        width = max(map(len, [*self.problem, *self.answer]), default=0)
        blocks = [
            "\n".join(filter(None, [self.title, self.subtitle])),
            *(
                "\n".join(f"  {label:<{width}}  {_shown(value)}" for label, value in facts.items())
                for facts in (self.problem, self.answer)
            ),
            textwrap.fill(self.bound, 88),
            *(textwrap.fill(f"Note: {note}", 88) for note in self.notes),
        ]
        return printable("\n\n".join(filter(None, blocks)))


def bound_in_words(
    efficiency_bound: float | None, *, among: str = "all candidates", resource: str = "runs"
) -> str:
    """Say what an efficiency bound proves. Both percentages are rounded to stay true."""
    if efficiency_bound is None or not efficiency_bound > 0:
        return "No bound on the efficiency of this design is proven."
    least = percent_at_least(min(efficiency_bound, 1.0))
    return (
        f"This design is proven to be at least {least} efficient: no design drawn from {among} "
        f"can do as well with less than {least} of the {resource}."
    )


def _shown(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value) + 0.0
        if math.isnan(number):
            return ""
        return f"{number:.0f}" if 1e5 <= abs(number) < 1e12 else f"{number:.6g}"
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def _text(value: Any) -> str:
    return escape(printable(_shown(value)))


def _tag(name: str, value: Any, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    text = _text(value)
    return f"<{name}{attribute}>{text}</{name}>" if text or name in ("td", "th", "dd") else ""


def _section(heading: str, content: str) -> str:
    return content and f"<section>{_tag('h2', heading)}{content}</section>"


def _facts(facts: Mapping[str, Any]) -> str:
    left = 'style="text-align:left"'
    rows = "".join(
        f'<tr><th scope="row" {left}>{_text(label)}</th><td {left}>{_text(value)}</td></tr>'
        for label, value in facts.items()
    )
    return rows and f'<table class="facts">{rows}</table>'


def _picture(caption: str, figure: Any, dpi: int = 150) -> str:
    """`figure` may be a PNG that is drawn already."""
    if not isinstance(png := figure, bytes):
        from designkit.report.figures import render

        png = render(figure, "png", dpi)
    data = base64.b64encode(png).decode()
    width = round(100 * int.from_bytes(png[16:20]) / dpi)
    return f'<img alt="{_text(caption)}" width="{width}" src="data:image/png;base64,{data}">'


def _table(frame: Any, most_rows: int) -> str:
    shown = frame.iloc[:most_rows, :_COLUMNS]
    if any(name is not None for name in shown.index.names):
        shown = shown.reset_index(allow_duplicates=True)
    elif shown.index.dtype.kind not in "iu":
        shown = shown.rename_axis([""] * shown.index.nlevels).reset_index(allow_duplicates=True)
    styles = ["number" if dtype.kind in "iuf" else "" for dtype in shown.dtypes]

    def row(tag: str, cells: Any) -> str:
        return (
            "<tr>" + "".join(_tag(tag, *pair) for pair in zip(cells, styles, strict=True)) + "</tr>"
        )

    body = "\n".join(row("td", cells) for cells in shown.itertuples(index=False, name=None))
    rows, columns = frame.shape
    remark = f"{rows:,} rows." if rows > _UNSCROLLED_ROWS else ""
    if rows > most_rows:
        remark = f"The first {most_rows:,} of {rows:,} rows are shown."
    if columns > _COLUMNS:
        remark += f" The first {_COLUMNS} of {columns:,} columns are shown."
    style = "scroll long" if rows > _UNSCROLLED_ROWS else "scroll"
    return (
        f'<div class="{style}"><table><thead>{row("th", shown.columns)}</thead>'
        f"<tbody>{body}</tbody></table></div>{_tag('p', remark, 'cut')}"
    )
