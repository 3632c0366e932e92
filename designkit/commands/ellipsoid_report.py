"""What ``designkit ellipsoid`` prints and writes."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from designkit.geometry.bodies import Ellipsoid, RobustEllipsoid
from designkit.io.atomic import check_replaceable, mention_leftovers, together
from designkit.io.tables.writing import write_table
from designkit.report.page import Report
from designkit.results import percent_at_least, tidy_logarithm

_LISTED = 12


@dataclasses.dataclass(frozen=True)
class EllipsoidReport:
    """An ellipsoid with the file that it came from. `labels` name the rows, if the file does."""

    file: Path
    points: pd.DataFrame
    labels: list[str] | None
    body: Ellipsoid

    def data(self) -> dict[str, Any]:
        """The JSON object."""
        names = ["center", "shape", "log_volume", "rank", "efficiency_bound", "status"]
        if isinstance(self.body, RobustEllipsoid):
            names += ["outliers", "subset", "proven", "location", "scatter", "distances", "cutoff"]
        return {"columns": list(self.points), **{name: getattr(self.body, name) for name in names}}

    def report(self) -> Report:
        """The report, without its pictures and tables."""
        body, (count, width) = self.body, self.points.shape
        problem = {"Points": f"{count:,}", "Columns": _few(list(self.points))}
        answer = {"Log volume": f"{tidy_logarithm(body.log_volume):.7g}"}
        notes = []
        if body.rank < width:
            notes.append(
                f"The points enclosed are flat, of rank {body.rank} in {width} dimensions. The "
                "ellipsoid lies in their affine hull, and its volume is measured there."
            )
        if isinstance(body, RobustEllipsoid):
            problem["Enclosed"] = f"{len(body.subset):,}"
            answer["Outliers"] = f"{len(body.outliers):,}"
            if len(body.outliers):
                answer["Their rows, from 0"] = _few(body.outliers.tolist())
            if len(body.outliers) and self.labels:
                answer["Their labels"] = _few([self.labels[row] for row in body.outliers])
            answer["Robust centre"] = _few([f"{value:.6g}" for value in body.location])
        else:
            answer["Contact points"] = f"{len(body.support):,}"
            answer["Centre"] = _few([f"{value:.6g}" for value in body.center])
        robust = isinstance(body, RobustEllipsoid)
        return Report(
            "Robust ellipsoid" if robust else "Least enclosing ellipsoid",
            subtitle=self.file.name,
            problem=problem,
            answer=answer,
            bound=self._bound(),
            notes=notes,
        )

    def write(self, folder: Path) -> list[Path]:
        """Write the tables, pictures, report and saved result."""
        from designkit.report.figures import save_figure

        body = self.body
        tables = {"ellipsoid.csv": self._shape_table(), "distances.csv": self._point_table()}
        figures = {"ellipsoid.png": ("The points and the ellipsoid", body.plot(self.points))}
        if isinstance(body, RobustEllipsoid):
            figures["distances.png"] = ("Robust distances", body.plot_distances())
        for name in (*tables, *figures, "report.html", "ellipsoid.json"):
            check_replaceable(folder / name)
        farthest = tables["distances.csv"].sort_values("distance", ascending=False, kind="stable")
        page = dataclasses.replace(
            self.report(),
            figures=dict(figures.values()),
            tables={
                "Centre and shape: (x − center)ᵀ shape (x − center) ≤ 1": tables["ellipsoid.csv"],
                "Points, the farthest first": farthest,
            },
        )
        with together():
            written = [
                *(write_table(table, folder / name) for name, table in tables.items()),
                *(save_figure(figure, folder / name) for name, (_, figure) in figures.items()),
                page.write(folder / "report.html"),
                body.save(folder / "ellipsoid.json"),
            ]
        mention_leftovers(folder, ["distances.png"], written)
        return written

    def _bound(self) -> str:
        body = self.body
        if not isinstance(body, RobustEllipsoid):
            return (
                "The ellipsoid holds every point. It is proven that no other does with axes that "
                f"are, on average, less than {percent_at_least(body.efficiency_bound)} as long."
            )
        size = f"{len(body.subset):,}"
        verdict = f"It is proven that no {size} of the points fit in a smaller ellipsoid."
        if not body.proven:
            verdict = f"This is the least ellipsoid found around {size} points, but not proven so."
            verdict += " Add --exact to seek a proof." if body.converged else ""
        return (
            f"{verdict} Outliers have a robust distance above {body.cutoff:.3g}, the edge of "
            "the 97.5% region for normal data."
        )

    def _shape_table(self) -> pd.DataFrame:
        names = list(self.points)
        shape = pd.DataFrame(self.body.shape, columns=[f"shape: {name}" for name in names])
        return pd.concat(
            [pd.DataFrame({"column": names, "center": self.body.center}), shape], axis=1
        )

    def _point_table(self) -> pd.DataFrame:
        body, rows = self.body, np.arange(len(self.points))
        table: dict[str, Any] = {"row": rows, **({"label": self.labels} if self.labels else {})}
        if isinstance(body, RobustEllipsoid):
            table["distance"] = body.distances
            table["enclosed"] = np.where(np.isin(rows, body.subset), "yes", "no")
            table["outlier"] = np.where(body.is_outlier, "yes", "no")
        else:
            table["distance"] = body.gauge(self.points)
            table["weight"] = np.bincount(body.support, body.support_weights, len(rows))
        return pd.DataFrame(table)


def _few(items: list[Any]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
