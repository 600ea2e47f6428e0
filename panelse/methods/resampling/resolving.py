"""Many small least-squares problems at once, from their cross-products (the last axis)."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Floats
from panelse.engine.cholesky import back_substitute, cholesky

_DOUBTFUL = 1e-6  # of a sum of squares left unexplained; rounding may hide a zero below it
_NULL = 1e-9
_MOVED = 1e-10  # of a term's variance, in null directions


@dataclass(frozen=True)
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
        sizes = whole.diagonal()[:, None]
        normal, reference = self._normal(products, sizes), self._normal(whole[:, :, None], sizes)
        root, counts = cholesky(normal, np.einsum("iig->ig", reference), _DOUBTFUL)
        found = jacobian @ back_substitute(root[:-1, :-1], root[-1, :-1])
        if (doubtful := ~counts[:-1].all(axis=0)).any():
            found[:, doubtful] = _estimable(
                normal[:, :, doubtful], reference[:-1, :-1, 0], jacobian
            )
        return found

    def _normal(self, products: Floats, sizes: Floats) -> Floats:
        """The normal equations of the regressors and the outcome alone."""
        if not (first := self.nuisance + self.instruments):
            return products
        loadings = cholesky(products, sizes)[0][first:, :first]
        if self.instruments:  # the second stage: cross-products of what the instruments explain
            return _outer(loadings[:, self.nuisance :])
        return products[first:, first:] - _outer(loadings)


def _outer(loadings: Floats) -> Floats:
    products: Floats = np.einsum("ikg,jkg->ijg", loadings, loadings)
    return products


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
