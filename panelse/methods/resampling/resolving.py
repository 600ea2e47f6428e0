"""Solves a linear model again from the cross-products of some of its clusters."""

from collections.abc import Sequence

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import back_substitute, cholesky, gram, orthonormal
from panelse.engine.batch import Dimension, Floats
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import dummy_squares, with_dummies
from panelse.methods.context import Context

_SAFE = 1e-3  # a pivot, as a share of the whole sample's, that rounding cannot have made
_DOUBTFUL = 1e-6  # of a sum of squares left unexplained; rounding may hide a zero below it
_NULL = 1e-9
_MOVED = 1e-10  # of a term's variance, in null directions


@record
class Stack:
    """The order of the variables: nuisance dummies, instruments, regressors, outcome."""

    nuisance: int
    instruments: int
    regressors: int

    @property
    def width(self) -> int:
        return self.nuisance + self.instruments + self.regressors + 1

    def solve(self, products: Floats, whole: Floats, jacobian: Floats) -> Floats:
        """jacobian · the coefficients in each problem; NaN for a term that it cannot estimate.

        `whole` holds the cross-products of all the rows, from which each problem's are drawn.
        """
        normal, reference = self._normal(products), self._normal(whole[:, :, None])
        root, counts = cholesky(normal, np.einsum("iig->ig", reference), _DOUBTFUL)
        found = jacobian @ back_substitute(root[:-1, :-1], root[-1, :-1])
        if (doubtful := ~counts[:-1].all(axis=0)).any():
            found[:, doubtful] = _estimable(
                normal[:, :, doubtful], reference[:-1, :-1, 0], jacobian
            )
        return found

    def _normal(self, products: Floats) -> Floats:
        """The normal equations of the regressors and the outcome alone."""
        if first := self.nuisance:
            products = products[first:, first:] - _explained(products, first)
        # The second stage takes the cross-products of what the instruments explain.
        return _explained(products, self.instruments) if self.instruments else products


def _explained(products: Floats, count: int) -> Floats:
    """The cross-products of the later variables' fit on the first `count`, in each problem.

    Those are orthonormal in the whole sample, so an eigenvalue is the share of the information that
    a problem keeps in some direction. Cholesky's method cannot tell which directions are gone, and
    serves only the problems that have clearly lost none.
    """
    root, counts = cholesky(products, np.ones((len(products), 1)), _SAFE)
    loadings = root[count:, :count]
    if (doubtful := ~counts[:count].all(axis=0)).any():
        problems = np.moveaxis(products[:, :count, doubtful], -1, 0)
        kept, directions = np.linalg.eigh(problems[:, :count])
        roots = directions / np.sqrt(np.where(kept < _NULL, np.inf, kept))[:, None]
        loadings[:, :, doubtful] = np.moveaxis(problems[:, count:] @ roots, 0, -1)
    explained: Floats = np.einsum("ikg,jkg->ijg", loadings, loadings)
    return explained


def _estimable(normal: Floats, reference: Floats, jacobian: Floats) -> Floats:
    """Solves problems that may be singular, for the terms that no null direction moves.

    Where the whole sample's X'X is the identity, an eigenvalue is the share of its information
    that a problem keeps in that direction, so one threshold serves whatever the units.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(reference))
    problems = np.moveaxis(normal, -1, 0)  # problems × variables × variables
    kept, directions = np.linalg.eigh(whiten @ problems[:, :-1, :-1] @ whiten.T)
    is_null = kept < _NULL
    moves = jacobian @ whiten.T @ directions  # problems × terms × directions
    along = np.einsum("gij,gi->gj", directions, problems[:, :-1, -1] @ whiten.T)
    found = np.einsum("gij,gj->gi", moves, along / np.where(is_null, np.inf, kept))
    lost = np.sum(moves**2 * is_null[:, None], axis=2) > _MOVED * np.sum(moves**2, axis=2)
    return np.where(lost, np.nan, found).T


@record
class Resolvable:
    """A linear model's rows, in a form whose sums over any clusters give the estimate on those.

    Effects nested in the clusters stay absorbed, since leaving a cluster out changes no other.
    The rest are dummies, and so re-estimated. The outcome is the residual, so a solution is the
    change in the estimate.
    """

    rows: Rows
    stack: Stack
    total: Floats  # the cross-products of all rows
    jacobian: Floats

    @staticmethod
    def of(
        context: Context, written: Sequence[Dimension], absorbed: Sequence[Dimension]
    ) -> "Resolvable":
        """With the `written` effects' dummies, and then the instruments, each made orthonormal."""
        equations = context.fit.equations
        assert equations is not None
        rows = with_dummies(equations.rows(), written, absorbed)
        total = rows.fold(lambda batch: gram(batch.values, batch.weights))
        dummies, first = sum(map(context.count, written)), len(total) - len(context.fit.terms) - 1
        bases = [
            orthonormal(total[:dummies, :dummies], dummy_squares(context.rows, written)),
            orthonormal(total[dummies:first, dummies:first], total.diagonal()[dummies:first]),
        ]
        stack = Stack(len(bases[0]), len(bases[1]), len(context.fit.terms))

        def changed(values: Floats) -> Floats:
            parts = np.split(values, [dummies, first])
            return np.vstack([bases[0] @ parts[0], bases[1] @ parts[1], parts[2]])

        if first:
            rows = rows.map(lambda batch: batch.with_values(changed(batch.values)))
            total = changed(changed(total).T)
        return Resolvable(rows, stack, total, context.fit.jacobian)

    def changes(self, products: Floats) -> Floats:
        """Terms × draws; NaN where a draw cannot estimate a term."""
        return self.stack.solve(products, self.total, self.jacobian)
