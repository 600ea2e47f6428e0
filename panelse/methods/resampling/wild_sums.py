"""The wild bootstrap from per-cluster sums, after Roodman, MacKinnon, Nielsen and Webb (2019).

For one term, let q be each row's influence on its estimate: b − β = Σ w·q·e. Under a null that
lies δ from the estimate, the restricted residual is e + δ·q/Σwq². A draw multiplies it by its
cluster's weight v. The draw's estimate is then linear in v, its clustered variance is a quadratic
form in v, and both are polynomials in δ, so one set of draws serves every null.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Grouping, Ints, joint_codes, present
from panelse.engine.rows import Rows
from panelse.engine.sums import GroupSums, PendingSums, sum_by
from panelse.methods.resampling.wild_base import PAIRS


@record
class Cells:
    """Sums within the intersections of all cluster dimensions."""

    codes: Mapping[Dimension, Ints]
    products: Floats  # (each term's q, then e) × (regressors, then e) × cells
    bread: Floats


def sum_cells(rows: Rows, cell: Dimension, clusters: Sequence[Dimension], bread: Floats) -> Cells:
    """One pass. `bread` turns a row's regressors into its influence q on each term."""
    size, count = len(rows.levels[cell]), bread.shape[1]

    def sums(batch: Batch) -> tuple[PendingSums[GroupSums], ...]:
        codes = batch.keys[cell]
        left = batch.weighted(np.vstack([bread @ batch.values[-1 - count : -1], batch.values[-1]]))
        keys = np.array([batch.keys[cluster] for cluster in clusters], dtype=np.float64)
        parts = chain([keys], (batch.values * part for part in left))
        return tuple(PendingSums(GroupSums.of(codes, part, in_loop=True)) for part in parts)

    keys, *products = (pile.merged().table(size) for pile in rows.fold(sums))
    codes = np.rint(keys / rows.levels[cell].counts).astype(np.intp)
    return Cells(dict(zip(clusters, codes, strict=True)), np.array(products), bread)


@record
class TermAlgebra:
    """A group's score in a draw is A·v − P·shift·v: its own residuals, less the refit's change."""

    linear: Floats  # clusters × (numerators, shifts, and A'P, for each part of the residual)
    refit: Floats  # P'P
    own: Floats  # the diagonal of A'A from groups within one drawn cluster, for each power of δ
    shared: Floats | None  # A'A from groups that span drawn clusters

    def polynomials(self, weights: Floats, squares: Floats) -> Floats:
        """n0, n1, v0, v1 and v2 of `Draws`, by draw. The weights v are draws × clusters.

        The variance is ‖A·v − P·shift·v‖², multiplied out.
        """
        found = weights @ self.linear
        numerators, (shift0, shift1, cross0, cross1) = found[:, :2], np.split(found[:, 2:], 4, 1)
        shift, cross = (shift0, shift1), (cross0, cross1)
        variances = self.own @ squares.T
        for power, (i, j) in enumerate(PAIRS):
            variances[power] += np.sum(
                (shift[i] @ self.refit - cross[i]) * shift[j] - cross[j] * shift[i], axis=1
            )
            if self.shared is not None:
                variances[power] += np.sum((weights @ self.shared[power]) * weights, axis=1)
        variances[1] *= 2
        return np.vstack([numerators.T, variances])


def term_algebra(
    cells: Cells, gram: Floats, drawn: Dimension, factors: Mapping[Grouping, float]
) -> list[TermAlgebra]:
    """`gram` is X'WX with any dummies first, and `factors` holds each grouping's sign and c."""
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    inverse = np.linalg.pinv(gram / np.outer(scale, scale), 1e-11, hermitian=True)
    inverse /= np.outer(scale, scale)
    cluster = cells.codes[drawn]
    size, count = int(cluster.max()) + 1, cells.bread.shape[1]
    groups = {by: present(joint_codes([cells.codes[d] for d in sorted(by)]))[1] for by in factors}
    algebras = []
    for term, influence in enumerate(cells.bread):
        q_x, q_e = cells.products[term, :-1], cells.products[term, -1]
        q_q = influence @ q_x[-count:]
        total = q_q.sum() or 1.0  # an estimate without a value has no influence
        parts = np.array([q_e, q_q / total])
        x_parts = cells.products[-1, :-1], q_x / total
        shifts = [inverse @ sum_by(cluster, x_part, size) for x_part in x_parts]

        refit, crosses = np.zeros_like(inverse), np.zeros((2, len(inverse), size))
        own, shared = np.zeros((3, size)), None
        for by, factor in factors.items():
            group, found = groups[by], int(groups[by].max()) + 1
            p = sum_by(group, q_x, found)
            refit += factor * p @ p.T
            for cross, part in zip(crosses, parts, strict=True):
                cross += factor * sum_by(cluster, p[:, group] * part, size)
            if drawn in by:
                a = sum_by(group, parts, found)[:, group]
                own += factor * sum_by(cluster, np.array([a[i] * parts[j] for i, j in PAIRS]), size)
            else:
                a = sum_by(group * size + cluster, parts, found * size).reshape(2, found, size)
                spanning = factor * np.array([a[i].T @ a[j] for i, j in PAIRS])
                shared = spanning if shared is None else shared + spanning
        linear = np.vstack([sum_by(cluster, parts, size), *shifts, *crosses]).T
        algebras.append(TermAlgebra(linear, refit, own, shared))
    return algebras
