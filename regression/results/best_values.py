"""The best that any design can do, against which an evaluation measures efficiency."""

from designkit.arrays import Floats
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression.problem.criteria import read_criterion
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request, Runs
from regression.search.approximate import RegionRelaxation
from regression.search.corner_bound import corner_bound
from regression.search.pipeline import can_be_scanned

_GAP = 1e-5


def best_value(space: DesignSpace, letter: str, own: Floats) -> float | None:
    """A value per run that no design on the candidates and the settings `own` can beat."""
    criterion, nothing = read_criterion(letter, space), Runs.at(own[:0])
    bounds = [corner_bound(space, criterion, own[:0], 1)]
    if can_be_scanned(space):
        monitor = Monitor(f"The best {letter} design", _GAP if space.listed else 1e-3)
        with serial_blas(), monitor:
            relaxation = RegionRelaxation(Request(space, criterion, nothing, nothing), monitor)
            if (best := space.optima.get(letter)) is None:
                best = relaxation.on_candidates()
                best = relaxation.with_peaks(best) if space.movable and space.listed else best
            widest = best
            if len(own) and relaxation.sensitivity(best, own).max() > 1 + _GAP:
                widest = relaxation.including(best, own)
                widest = relaxation.with_peaks(widest) if space.listed else widest
            bounds.append(relaxation.widened(widest, own))
        if monitor.reason == "interrupted":
            raise KeyboardInterrupt
        space.optima[letter] = best
    return min((b for b in bounds if b is not None), key=criterion.log_phi, default=None)
