"""Cholesky's method on many small matrices at once, which lie along the last axis."""

import numpy as np

from panelse.engine.batch import Floats, Mask

_SINGULAR = 1e-11  # of a variable's sum of squares left unexplained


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


def inverse_transpose(root: Floats) -> Floats:
    """The inverse of root', with zeros for a variable whose column is zero."""
    identity = np.repeat(np.eye(len(root))[:, :, None], root.shape[-1], axis=2)
    return back_substitute(root, identity)
