"""Pictures of a fit: residuals, profiles and contours."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from designkit.report.figures import BLUE, GREY, RED, new_figure, plain
from regression.factors.kinds import Factor
from regression.factors.settings import words_for
from regression.fitting.surface import FittedSurface
from regression.model.rows import Linear
from regression.output.design_plots import label_axis
from regression.region.region import Region

_MOST_PANELS, _ACROSS = 12, 4
_ALONG, _MESH = 121, 161
_TRIANGLE = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def plot_residuals(runs: pd.DataFrame, header: str) -> Figure:
    figure = new_figure(10, 2.7)
    first, *others = panels = figure.subplots(1, 4)
    fitted, scores = runs["fitted"].to_numpy(), runs["standardized"].to_numpy()
    ordered = np.sort(scores[~np.isnan(scores)])
    normal = special.ndtri((np.arange(len(ordered)) + 0.625) / (len(ordered) + 0.25))
    views = [
        (fitted, runs["observed"], "fitted", plain(header)),
        (fitted, scores, "fitted", "standardised residual"),
        (runs.index, scores, "run", ""),
        (normal, ordered, "normal quantile", ""),
    ]
    for ax, (x, y, across, up) in zip(panels, views, strict=True):
        ax.plot(x, y, "o", color=BLUE, markersize=4)
        ax.set(xlabel=across, ylabel=up)
        ax.spines[["top", "right"]].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=across == "run"))
    line = {"color": GREY, "linewidth": 0.8, "zorder": 0}
    first.axline((fitted[0], fitted[0]), slope=1, **line)
    reach = 1.1 * max(np.abs(ordered).max(initial=0), 2.5)
    for ax, slope in zip(others, (0, 0, 1), strict=True):
        ax.axline((0, 0), slope=1, **line) if slope else ax.axhline(0, **line)
        ax.set_ylim(-reach, reach)
    for at in np.argsort(-np.abs(np.nan_to_num(scores)))[:3]:
        if abs(scores[at]) > 2.5:
            place, shift = (fitted[at], scores[at]), {"textcoords": "offset points", "size": 8}
            others[0].annotate(f"run {runs.index[at]}", place, (4, -3), **shift)
    return figure


def plot_profile(surface: FittedSurface, base: Floats, header: str) -> Figure:
    shown = sorted(_by_effect(surface, base, sorted(surface.model.used))[:_MOST_PANELS])
    across = min(len(shown), _ACROSS) or 1
    down = math.ceil(len(shown) / across) or 1
    figure = new_figure(max(2.5 * across, 7.5), 2.6 * down + 0.7)
    panels = figure.subplots(down, across, sharey=True, squeeze=False)
    for ax in panels.flat[len(shown) :]:
        ax.set_axis_off()
    for ax, j in zip(panels.flat, shown, strict=False):
        _profile(ax, surface, base, j)
    for ax in panels[:, 0]:
        ax.set_ylabel(plain(_response_label(surface, header)))
    keys: dict[str, Any] = {}
    for ax in panels.flat:
        keys |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(keys.values(), list(keys), loc="outside upper center", ncols=5, frameon=False)
    return figure


def _profile(ax: Any, surface: FittedSurface, base: Floats, j: int) -> None:
    region = surface.space.region
    factor, smooth = region.factors[j], j in contour_axes(surface)
    settings = _settings(factor, _ALONG) if smooth else factor.grid(2)
    settings = np.union1d(settings, base[j : j + 1])
    points, inside = _moved(region, base, {j: settings})
    low, high, least, most, means = np.full((5, len(points)), np.nan)
    means[inside] = surface.means(points[inside])
    low[inside], high[inside] = surface.confidence(points[inside])
    if surface.model.family == "normal" and surface.space.table is None:
        least[inside], most[inside] = surface.prediction(points[inside])
    mean, run = {"color": BLUE, "label": "95% for the mean"}, {"color": GREY, "linewidth": 0.8}
    if smooth:
        ax.plot(settings, means, color=BLUE, label="prediction")
        ax.fill_between(settings, low, high, alpha=0.2, linewidth=0, **mean)
        run |= {"linestyle": "--"}
        _beyond(ax, surface, points, inside, j)
    else:
        ax.plot(settings, means, "o", color=BLUE, markersize=5)
        ax.vlines(settings, low, high, alpha=0.25, linewidth=9, **mean)
        run |= {"linestyle": "", "marker": "_", "markersize": 9}
    if np.isfinite(least).any():
        ax.plot(settings, least, label="95% for a run", **run)
        ax.plot(settings, most, **run)
    ax.axvline(base[j], color=RED, linewidth=0.9, linestyle=":", label="held at")
    margin = 0.5 / factor.span if factor.categorical else 0.04
    ax.set_xlim(factor.at_share(-margin), factor.at_share(1 + margin))
    ax.spines[["top", "right"]].set_visible(False)
    label_axis(ax.xaxis, factor)


def _beyond(ax: Any, surface: FittedSurface, points: Floats, inside: Any, j: int) -> None:
    """The prediction where the line has left the region."""
    barred, means = ~inside, np.full(len(points), np.nan)
    with suppress(InputError):  # The model may be undefined there.
        means[barred] = surface.means(points[barred])
    if np.isfinite(means).any():
        ax.plot(points[:, j], means, color=GREY, alpha=0.4, label="not allowed")


def contour_axes(surface: FittedSurface) -> list[int]:
    """The model's numeric factors that have a prediction between their levels."""
    model, region = surface.model, surface.space.region
    between = not isinstance(model, Linear) or model.polynomial
    return [
        j
        for j, factor in enumerate(region.factors)
        if j in model.used and not factor.categorical and (factor.continuous or between)
    ]


def plot_contour(
    surface: FittedSurface, base: Floats, header: str, names: tuple[Any, Any], marked: bool
) -> Figure:
    """A mixture of three components is drawn as a triangle, unless factors are named."""
    region = surface.space.region
    along, parts = _contour_pair(surface, base, names), region.components
    roomy = len(parts) == 3 and region.span[parts].min() > 0.3 * region.free_total
    ternary = roomy and not any(names) and bool(set(along) & set(parts))
    along = parts if ternary else along

    def places(points: Floats) -> Floats:
        if ternary:
            return (points - region.low)[:, parts] / region.free_total @ _TRIANGLE
        return points[:, along]

    mesh = np.meshgrid(*(_settings(region.factors[j], _MESH) for j in along[:2]))
    settings = {j: side.ravel() for j, side in zip(along, mesh, strict=False)}
    points, inside = _moved(region, base, settings)
    means, widths = np.full((2, len(points)), np.nan)
    means[inside] = surface.means(points[inside])
    low, high = surface.confidence(points[inside])
    widths[inside] = (high - low) / 2
    x, y = (side.reshape(mesh[0].shape) for side in places(points).T)
    figure = new_figure(10, 4.2)
    views = [(means, "viridis", _response_label(surface, header))]
    views += [(widths, "Blues", "half-width of the mean's 95% interval")]
    for ax, (values, colours, label) in zip(figure.subplots(1, 2), views, strict=True):
        heights = np.ma.masked_invalid(values.reshape(x.shape))
        if heights.count() and np.ptp(heights.compressed()) > 1e-12 * np.abs(heights).max():
            filled = ax.contourf(x, y, heights, 10, cmap=colours)
            figure.colorbar(filled, ax=ax, label=plain(label), shrink=0.85)
        else:
            ax.set_title(plain(f"{label}: nothing to draw"), size=9, color=GREY)
        dots = {"markerfacecolor": "white", "markeredgecolor": "black", "clip_on": False}
        ax.plot(*places(surface.points[:2000]).T, "o", markersize=4, label="runs", **dots)
        if marked:
            star = dots | {"markerfacecolor": RED, "markersize": 15, "label": "best"}
            ax.plot(*places(base[None]).T, "*", **star)
        _frame(ax, region, along)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    held = [
        j for j in range(len(base)) if j not in along and not (j in parts and along[0] in parts)
    ]
    if held := [j for j in held if j in surface.model.used]:
        words = words_for([region.factors[j] for j in held], base[held])
        figure.suptitle(plain(f"at {words}"), size=10)
    return figure


def _contour_pair(surface: FittedSurface, base: Floats, names: tuple[Any, Any]) -> list[int]:
    region, numeric = surface.space.region, contour_axes(surface)
    known = [region.names[j] for j in numeric]
    for name in names:
        if name is not None and name not in known:
            raise InputError(
                f"the model has no numeric factor {quoted(name)}.{suggest(name, known)}"
            )
    named = [region.names.index(name) for name in names if name is not None]
    spare = [j for j in _by_effect(surface, base, numeric) if j not in named]
    if len(parts := region.components) == 2:  # One component settles the other.
        first = next((j for j in [*named, *spare] if j in parts), None)
        spare = [j for j in spare if j not in parts or j == first]
    rest = sorted(spare[: 2 - len(named)])
    if len({*named, *rest}) < 2 or set(named) == set(parts) != set():
        raise InputError("contours need two numeric factors that vary apart; use plot_profile")
    return [rest.pop(0) if name is None else region.names.index(name) for name in names]


def _frame(ax: Any, region: Region, along: list[int]) -> None:
    if len(along) == 2:
        label_axis(ax.xaxis, region.factors[along[0]])
        label_axis(ax.yaxis, region.factors[along[1]])
        return
    ax.fill(*_TRIANGLE.T, facecolor="none", edgecolor=GREY, linewidth=0.6)
    for (x, y), j, shift in zip(_TRIANGLE, along, (-0.08, -0.08, 0.07), strict=True):
        part = region.factors[j]
        text = f"{part.name} {part.low + region.free_total:g} {part.unit or ''}".strip()
        ax.text(x, y + shift, plain(text), ha="center", va="center", size=9)
    ax.set(xlim=(-0.15, 1.15), ylim=(-0.12, 0.98), aspect="equal")
    ax.set_axis_off()


def _settings(factor: Factor, count: int) -> Floats:
    return factor.at_share(np.linspace(0, 1, count)).clip(factor.low, factor.high)


def _moved(region: Region, base: Floats, settings: dict[int, Floats]) -> tuple[Floats, Any]:
    """The base with some factors moved, and which of these points are allowed.

    A mixture's other components make up the total in their proportions above the lower bounds.
    """
    points = np.tile(base, (len(next(iter(settings.values()))), 1))
    for j, values in settings.items():
        points[:, j] = values
    if rest := [j for j in region.components if j not in settings]:
        shares = base[rest] - region.low[rest]
        shares = shares if shares.sum() > 1e-9 * region.total else region.span[rest]
        excess = points[:, region.components].sum(axis=1) - region.total
        points[:, rest] -= np.outer(excess, shares / shares.sum())
    return points, region.allowed(points)


def _by_effect(surface: FittedSurface, base: Floats, among: list[int]) -> list[int]:
    """The factors, from the one that moves the prediction most."""

    def reach(j: int) -> float:
        region = surface.space.region
        points, inside = _moved(region, base, {j: region.factors[j].grid(21)})
        return float(np.ptp(surface.means(points[inside]))) if inside.any() else 0.0

    return sorted(among, key=reach, reverse=True)


def _response_label(surface: FittedSurface, header: str) -> str:
    return f"chance of {header}" if surface.model.family in ("logit", "probit") else header
