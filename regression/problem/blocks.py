"""Fixed blocks as columns in effects coding, or absorbed where they are many."""

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.absorption import absorbed
from regression.model.rows import Linear, Model, Nonlinear

_MOST_COLUMNS = 20


def absorbs(model: Model, blocks: int) -> bool:
    return blocks > _MOST_COLUMNS and isinstance(model, Linear | Nonlinear)


def bordered_rows(model: Model, points: Floats) -> Floats:
    """Rows of information, and last the root of each run's weight."""
    return model.rows(points, np.ones((len(points), 1)))


def absorbed_rows(model: Model, points: Floats, blocks: Ints) -> Floats:
    """Rows that give the information on the model's own parameters, less what the blocks take."""
    return absorbed(bordered_rows(model, points), blocks)
