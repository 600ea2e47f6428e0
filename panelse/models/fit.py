"""What a model hands to the methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from panelse.effects.counting import Absorbed
from panelse.engine.batch import Floats
from panelse.engine.rows import Rows
from panelse.wording import Note


@dataclass(frozen=True)
class Equations:
    """A least-squares problem row by row, for methods that re-solve it from group sums."""

    rows: Callable[[], Rows]  # values: instruments (if any), regressors, residual; all demeaned
    instruments: int = 0


@dataclass(frozen=True)
class Fit:
    """Scores and `inverse_information` are in a well-conditioned working basis.

    `jacobian` maps a change in that basis to a change in the coefficients.
    """

    terms: tuple[str, ...]
    slopes: int  # how many of the terms, from the first, are regressors
    coefficients: Floats
    jacobian: Floats
    inverse_information: Floats
    scores: Callable[[], Rows]
    absorbed: Absorbed
    confounded: frozenset[str]  # dropped terms, and those whose meaning changed by that
    likelihood: bool = False
    residual_squares: float | None = None  # Σ w e², where the classical variance scales by s²
    equations: Equations | None = None
    first_stages: Mapping[str, tuple["Fit", list[int]]] = field(default_factory=dict)
    statistics: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def is_ols(self) -> bool:
        return self.equations is not None and not self.equations.instruments

    @property
    def bread(self) -> Floats:
        return self.jacobian @ self.inverse_information

    def classical(self, residual_df: int) -> Floats:
        """s²·B, or the inverse information."""
        scale = 1.0 if self.residual_squares is None else self.residual_squares / residual_df
        return scale * self.bread @ self.jacobian.T
