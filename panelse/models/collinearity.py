"""Centres and rotates badly scaled regressors to keep precision, and finds collinear ones.

Variables are centred. If they are still nearly collinear (year and year²), their cross-products
have lost digits, so a second pass takes a QR decomposition, and the model works on rotated
regressors that are orthogonal.
"""

from collections.abc import Callable, Sequence

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Floats, Mask
from panelse.engine.compact import Compact
from panelse.engine.moments import Moments, Triangle, triangle
from panelse.engine.rows import Rows
from panelse.sample.estimation_sample import Sample

COLLINEAR = 1e-7  # of a variable's spread left unexplained, as in R's lm
_ROUNDING = 1e-13  # of its size: what is left of a constant after centring
INVOLVED = 1e-6  # of a collinear variable's size: the least that another adds to explaining it
CANCELLING = 1e3  # unless a combination's parts are so many times its size, rounding is no matter
_WELL_CONDITIONED = 1e-5  # the least eigenvalue of the correlation matrix


@record
class Basis:
    """Working regressors: rotation · (variables − shift), then a row of ones if `constant`."""

    variables: list[int]
    shift: Floats
    rotation: Floats | None
    constant: bool

    def __len__(self) -> int:
        return len(self.variables) + self.constant

    def __call__(self, values: Floats, spare: int = 0) -> Floats:
        """The working regressors of a batch, above `spare` rows for the caller to fill."""
        count = len(self.variables)
        working = np.empty((len(self) + spare, values.shape[1]))
        leading = self.variables == list(range(count))
        np.subtract(
            values[:count] if leading else values[self.variables],
            self.shift[:, None],
            out=working[:count],
        )
        if self.rotation is not None:
            working[:count] = self.rotation @ working[:count]
        working[count : len(self)] = 1.0
        return working

    def compact(self, rows: Rows) -> Compact | None:
        """The working regressors in compact form, unless they need a rotation's extra digits."""
        if self.rotation is None and (compact := Compact.of(rows)):
            return compact.centred(self.variables, self.shift, self.constant)
        return None

    @property
    def jacobian(self) -> Floats:
        """coefficients = jacobian · working coefficients."""
        count = len(self.variables)
        jacobian = np.eye(len(self))
        if self.rotation is not None:
            jacobian[:count, :count] = self.rotation.T
        jacobian[count:, :count] = -self.shift @ jacobian[:count, :count]
        return jacobian


@record
class Relations:
    """The collinearities for which regressors were dropped: weights · variables = level.

    They hold in every row of the sample, once any fixed effects are removed.
    """

    dropped: list[int]
    weights: Floats  # dropped × variables; 1 for itself, and 0 for those that take no part
    levels: Floats
    sizes: Floats  # the typical size of each sum's parts

    def hold(self, values: Floats) -> Mask:
        """Whether all of them hold in each row, which may lie outside the sample."""
        used = self.weights.any(axis=0)  # the others, such as the outcome, may be missing
        weights, values = self.weights[:, used], values[used]
        misfit = np.abs(weights @ values - self.levels[:, None])
        size = np.abs(weights) @ np.abs(values) + self.sizes[:, None]
        holds: Mask = (misfit <= 10 * INVOLVED * size).all(axis=0)
        return holds


@record
class CompressedRows:
    """A few artificial rows with the cross-products of the data, about `shift`."""

    root: Floats  # artificial rows × variables
    shift: Floats
    weight: float
    constant: bool
    well_conditioned: bool
    negligible: Floats  # for each variable, a norm that counts as nothing
    sizes: Floats  # each variable's norm, before it was centred or demeaned
    rounding: Callable[[], Floats] | None

    @staticmethod
    def of(rows: Rows, moments: Moments, constant: bool, sample: Sample) -> "CompressedRows":
        """`rows` and `moments` are the sample's after any fixed effects were absorbed."""
        original = sample.moments
        shift = moments.mean if constant else np.zeros_like(moments.mean)
        offset = moments.mean - shift
        products = moments.comoment + moments.weight * np.outer(offset, offset)
        norms = np.sqrt(np.diag(products))
        correlation = products / np.outer(norms, norms) if norms.all() else None
        healthy = correlation is not None and np.linalg.eigvalsh(correlation)[0] > _WELL_CONDITIONED
        if healthy:
            root = np.linalg.cholesky(products).T
        else:
            root = rows.fold(lambda b: Triangle.of(b.with_values(b.values - shift[:, None]))).r
            root = np.vstack([root, np.zeros((len(norms) - len(root), len(norms)))])
        spread = np.sqrt(np.diag(original.comoment))
        negligible = COLLINEAR * spread + _ROUNDING * np.abs(original.mean) * original.weight**0.5
        sizes = np.hypot(spread, original.mean * original.weight**0.5)
        return CompressedRows(
            root, shift, moments.weight, constant, bool(healthy), negligible, sizes, sample.rounding
        )

    def independent(self, variables: Sequence[int]) -> list[int]:
        """The variables that earlier ones, and the constant, do not explain."""
        variables = list(variables)
        unexplained = np.abs(np.diag(triangle(self.root[:, variables])))
        if not (unexplained > self.negligible[variables]).all():
            variables = self._one_by_one(variables)
        while (position := self._first_within_rounding(variables)) is not None:
            del variables[position]
        return variables

    def _one_by_one(self, variables: Sequence[int]) -> list[int]:
        kept: list[int] = []
        directions = np.zeros((len(variables), len(self.root)))
        for variable in variables:
            rest, span = self.root[:, variable], directions[: len(kept)]
            for _ in range(2):  # Gram–Schmidt needs a second round to be accurate
                rest = rest - (span @ rest) @ span
            if (norm := np.linalg.norm(rest)) > self.negligible[variable]:
                directions[len(kept)] = rest / norm
                kept.append(variable)
        return kept

    def _first_within_rounding(self, variables: list[int]) -> int | None:
        """The first variable of which the earlier ones leave no more than 32-bit storage would.

        Column j of R⁻¹ combines the variables into what is left of the jth, with a norm of 1.
        """
        if self.rounding is None or not variables:
            return None
        combinations = np.linalg.inv(triangle(self.root[:, variables]))
        if (self.sizes[variables] @ np.abs(combinations) < CANCELLING).all():
            return None
        errors = self.weight * self.rounding()[np.ix_(variables, variables)]
        drowned = np.sum(combinations * (errors @ combinations), axis=0) >= 1
        return int(drowned.argmax()) if drowned.any() else None

    def relations(self, kept: list[int], lost: list[int]) -> "Relations":
        """Least squares of each lost variable on the kept ones."""
        weights = np.zeros((len(lost), len(self.shift)))
        weights[np.arange(len(lost)), lost] = 1.0
        if not lost:
            return Relations(lost, weights, np.empty(0), np.empty(0))
        norms = np.linalg.norm(self.root, axis=0)
        lost_root = np.where(norms > self.negligible, self.root, 0.0)[:, lost]
        shares = np.linalg.lstsq(self.root[:, kept] / norms[kept], lost_root)[0]  # kept × lost
        level = self.shift[lost] - (self.shift[kept] / norms[kept]) @ shares
        takes_part = np.abs(shares) > INVOLVED * norms[lost]
        weights[:, kept] = -np.where(takes_part, shares, 0.0).T / norms[kept]
        with_constant = np.abs(level) * self.weight**0.5 > INVOLVED * self.sizes[lost]
        sizes = np.abs(weights) @ self.sizes / self.weight**0.5
        return Relations(lost, weights, np.where(with_constant, level, 0.0), sizes)

    def basis(self, variables: list[int]) -> Basis:
        rotation = None
        if not self.well_conditioned and variables:
            rotation = np.linalg.inv(triangle(self.root[:, variables])).T * self.weight**0.5
        return Basis(variables, self.shift[variables], rotation, self.constant)

    def artificial(self, basis: Basis) -> Floats:
        """The working regressors of the artificial rows. The last row carries the constant."""
        count = len(basis.variables)
        slopes = self.root[:, basis.variables]
        working = np.zeros((len(self.root) + 1, len(basis)))
        working[:-1, :count] = slopes if basis.rotation is None else slopes @ basis.rotation.T
        working[-1, count:] = self.weight**0.5
        return working


def invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever its units. LinAlgError if it is not."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(matrix).T)
    inverse: Floats = inverse_root @ inverse_root.T
    return inverse
