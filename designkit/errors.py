"""The errors and warnings that the kit raises."""

from collections.abc import Sequence


class DesignError(Exception):
    """The root of every error that the kit raises on purpose."""


class InputError(DesignError, ValueError):
    """An argument or a file is malformed. The message names the place and the cure."""


class InfeasibleError(DesignError, ValueError):
    """The input is well formed, but no design meets its requirements."""


class NotEstimableError(InfeasibleError):
    """No weighting of the candidates determines the target.

    Attributes
    ----------
    columns : tuple of int
        The columns that take part in a linear dependence.
    """

    def __init__(self, message: str, columns: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.columns = tuple(int(column) for column in columns)


class ConvergenceWarning(UserWarning):
    """A solver stopped early. Its design and its bound are still valid."""
