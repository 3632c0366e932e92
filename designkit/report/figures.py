"""Matplotlib figures that need no screen, and labels in which users' text stays text."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from designkit.errors import InputError
from designkit.io.atomic import write_bytes
from designkit.io.text import PathLike
from designkit.messages import held_back, listed, printable, warn

# Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
BLUE, RED, GREY = "#0072b2", "#d55e00", "#6b7280"
PALETTE = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
# Matplotlib's settings, font caches and formula parser are shared by all threads.
_drawing = threading.RLock()


class _NotebookFigure(Figure):
    """A figure that Jupyter shows even though pyplot has not been imported."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _drawing:
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=self.dpi)


def new_figure(width: float = 7.0, height: float = 4.5) -> Figure:
    """An empty figure, sized in inches, that pyplot does not hold on to."""
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def axes(
    ax: Any = None, *, width: float = 7.0, height: float = 4.5, projection: str | None = None
) -> tuple[Figure, Any]:
    """The caller's axes and their figure, or new ones."""
    if ax is None:
        ax = new_figure(width, height).add_subplot(projection=projection)
        if projection is None:
            ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "plot"):
        raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}")
    elif projection is not None and ax.name != projection:
        raise InputError(f"ax must be made with projection={projection!r}")
    return ax.figure, ax


def plain(text: object) -> str:
    """Escape a label: ``$`` starts no formula, and a leading ``_`` does not hide it in a legend."""
    label = printable(text).replace("\t", " ").replace("$", r"\$")
    label = label if len(label) <= 200 else label[:199].rstrip("\\") + "…"
    return "\u200b" + label if label.startswith("_") else label


def render(figure: Figure, kind: str, dpi: float = 150) -> bytes:
    """The content of a picture file, which is the same whenever the figure is."""
    stream = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    # Level 3 packs in half the time of the default 6.
    packing: Any = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with _drawing, held_back("Glyph") as lacking:
        salt = matplotlib.rcParams["svg.hashsalt"]  # rc_context would reset every other setting.
        matplotlib.rcParams["svg.hashsalt"] = "designkit"
        try:
            with _laid_out(figure, kind, dpi):
                figure.savefig(stream, format=kind, dpi=dpi, metadata=undated, **packing)
        finally:
            matplotlib.rcParams["svg.hashsalt"] = salt
    if lacking:
        warn("the plot's font lacks some letters, which show as boxes")
    return stream.getvalue()


@contextmanager
def _laid_out(figure: Figure, kind: str, dpi: float) -> Iterator[None]:
    """Lay out a PNG by itself. To do so, `savefig` would go through the whole drawing twice."""
    engine, before = figure.get_layout_engine(), figure.dpi
    if kind != "png" or engine is None or not isinstance(figure, _NotebookFigure):
        yield
        return
    try:
        figure.set_dpi(dpi)
        engine.execute(figure)
        figure.set_layout_engine(None)
        yield
    finally:
        figure.set_layout_engine(engine)
        figure.set_dpi(before)


def warm_up() -> None:
    """Load the fonts, and what else the first picture would wait for."""
    figure, ax = axes(width=2, height=2)
    ax.set_title("0", fontweight="bold")
    render(figure, "png")


def save_figure(figure: Figure, path: PathLike) -> Path:
    """Write a figure atomically, in the format that the suffix names."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: end the name of a picture in one of {listed(_FORMATS)}")
    return write_bytes(path, render(figure, kind))
