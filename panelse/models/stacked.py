"""Many small least-squares problems at once, from their cross-products (the last axis)."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Floats, Mask

_SINGULAR = 1e-11  # of a variable's sum of squares left unexplained


def cholesky(products: Floats, sizes: Floats) -> tuple[Floats, Mask]:
    """Lower triangular roots, and which pivots count. A collinear variable's column is zero.

    `sizes` are the sums of squares against which each pivot is judged.
    """
    root = np.zeros_like(products)
    counts = np.zeros(products.shape[1:], dtype=bool)
    for j in range(len(products)):
        rest = products[j:, j] - np.einsum("ikg,kg->ig", root[j:, :j], root[j, :j])
        counts[j] = rest[0] > _SINGULAR * sizes[j]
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

    def solve(self, products: Floats, sizes: Floats) -> Floats:
        """The regressors' coefficients in each problem; NaN where they are not identified."""
        first = self.nuisance + self.instruments
        root, counts = cholesky(products, sizes)
        if self.instruments:  # the second stage: cross-products of what the instruments explain
            explained = root[first:, self.nuisance : first]
            root, counts = cholesky(np.einsum("ikg,jkg->ijg", explained, explained), sizes[first:])
        else:
            root, counts = root[first:, first:], counts[first:]
        coefficients = back_substitute(root[:-1, :-1], root[-1, :-1])
        return np.where(counts[:-1].all(axis=0), coefficients, np.nan)
