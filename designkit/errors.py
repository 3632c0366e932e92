"""The errors and warnings that the kit raises."""

from collections.abc import Sequence


class DesignError(Exception):
    """The root of every error that the kit raises on purpose.

    Examples
    --------
    >>> import designkit as dk
    >>> try:
    ...     dk.exact_design([[1, -1], [1, 1]], runs=1)
    ... except dk.DesignError as error:
    ...     print(type(error).__name__)
    InfeasibleError
    """


class InputError(DesignError, ValueError):
    """An argument or a file is malformed. The message names the place and the cure.

    Examples
    --------
    >>> import designkit as dk
    >>> try:
    ...     dk.round_weights([0.5, 0.5], runs=2.5)
    ... except dk.InputError as error:
    ...     print(error)
    runs must be a whole number of at least 1, not 2.5
    """


class InfeasibleError(DesignError, ValueError):
    """The input is well formed, but no design meets its requirements.

    Examples
    --------
    >>> import designkit as dk
    >>> try:
    ...     dk.solve([[1, -1], [1, 0], [1, 1]], upper=0.25)
    ... except dk.InfeasibleError as error:
    ...     print(error)
    the upper limits sum to 0.75, but weights sum to 1
    """


class NotEstimableError(InfeasibleError):
    """No weighting of the candidates determines the target.

    Attributes
    ----------
    columns : tuple of int
        The columns that take part in a linear dependence.

    Examples
    --------
    The last column is twice the one before.

    >>> import designkit as dk
    >>> try:
    ...     dk.solve([[1, -1, -2], [1, 0, 0], [1, 1, 2]])
    ... except dk.NotEstimableError as error:
    ...     print(error.columns)
    (1, 2)
    """

    def __init__(self, message: str, columns: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.columns = tuple(int(column) for column in columns)


class ConvergenceWarning(UserWarning):
    """A solver stopped early. Its design and its bound are still valid.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander(np.linspace(-1, 1, 101), 6)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     solution = dk.solve(X, "A", max_iter=1)
    >>> caught[0].category is dk.ConvergenceWarning, solution.status
    (True, 'max_iter')
    """
