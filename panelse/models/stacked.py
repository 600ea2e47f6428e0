"""Many small least-squares problems at once, from their cross-products (the last axis)."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Floats, Mask

_SINGULAR = 1e-11  # of a variable's sum of squares left unexplained
_DOUBTFUL = 1e-6  # the same, below which rounding may hide that a problem is singular
_NULL = 1e-9
_MOVED = 1e-10  # of a term's variance, in null directions


def cholesky(products: Floats, sizes: Floats, singular: float = _SINGULAR) -> tuple[Floats, Mask]:
    """Lower triangular roots, and which pivots count. A collinear variable's column is zero.

    `sizes` are the sums of squares against which each pivot is judged.
    """
    root = np.zeros_like(products)
    counts = np.zeros(products.shape[1:], dtype=bool)
    for j in range(len(products)):
        rest = products[j:, j] - np.einsum("ikg,kg->ig", root[j:, :j], root[j, :j])
        counts[j] = rest[0] > singular * sizes[j]
        root[j:, j] = rest * (counts[j] / np.sqrt(np.where(counts[j], rest[0], 1.0)))
    return root, counts


def back_substitute(root: Floats, right: Floats) -> Floats:
    """Solves root'·x = right, with zero for a variable whose column is zero."""
    x = np.zeros_like(right)
    for j in reversed(range(len(root))):
        known = np.einsum("kg,k...g->...g", root[j + 1 :, j], x[j + 1 :])
        x[j] = (right[j] - known) / np.where(root[j, j] > 0, root[j, j], np.inf)
    return x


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
