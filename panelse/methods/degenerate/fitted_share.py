"""How much of a term's influence the model fits, when that influence is cut up by cluster.

Write the estimate as q'y, with q'q = 1, and let q_g be q in cluster g and zero elsewhere. The
fitted share is Σ_g q_g'·H·q_g, where the hat matrix H = U·U' + P has two orthogonal parts: U is an
orthonormal basis of the regressors after the fixed effects, and P projects on the fixed effects.
Every product of rows takes the rows' weights.
"""

from collections.abc import Callable, Iterator

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, runs
from panelse.engine.rows import Rows
from panelse.engine.sums import GroupSums, PendingSums
from panelse.fixed_effects.estimates import Effects

_TABLE = 1 << 21  # numbers: the most for a table of U'q_g
_AT_ONCE = 1 << 20  # numbers in one product of stacked clusters
_PROBED = 1 << 23  # numbers in one slice of probes
_BUCKETS = (1, 4, 16, 64, 256)
_CONFIDENCE = 9.0  # a share is on the wrong side of its limit with a chance below e^−9


def cluster_masses(influence: Rows, dimension: Dimension) -> Floats:
    """q_g'q_g, as terms × clusters."""
    squares = influence.map(lambda batch: batch.with_values(batch.weighted(batch.values**2)))
    return squares.sums(dimension)[0]


def by_regressors(rows: Rows, width: int, terms: int, dimension: Dimension) -> Floats:
    """Σ_g ‖U'q_g‖² for each term, exactly. A batch holds U's `width` columns above each q."""
    clusters = rows.levels[dimension]
    if clusters.split.any() and len(clusters) * width * terms <= _TABLE:  # which spares a shuffle

        def products(batch: Batch) -> PendingSums[GroupSums]:
            each = [(codes, u.mT @ q) for codes, u, q in _stacks(batch, width, dimension)]
            codes, sums = (np.concatenate(parts) for parts in zip(*each, strict=True))
            order = np.argsort(codes)
            return PendingSums(GroupSums(codes[order], sums[order].reshape(len(codes), -1).T))

        table = rows.fold(products).merged().sums.reshape(width, terms, -1)
        return np.asarray(np.einsum("kjg,kjg->j", table, table))

    def squares(batch: Batch) -> Floats:
        total = np.zeros(terms)
        for _, u, q in _stacks(batch, width, dimension):
            if u.shape[1] * (width + terms) < width * terms:  # q_g'(U_g·U_g')q_g is the smaller
                total += np.einsum("gij,gij->j", q, (u @ u.mT) @ q)
            else:
                total += np.einsum("gkj,gkj->j", product := u.mT @ q, product)
        return total

    return rows.fold_whole(dimension, squares)


def _stacks(
    batch: Batch, width: int, dimension: Dimension
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Some clusters of one size at a time: their codes, U and q, as clusters × rows × columns."""
    batch, starts = runs(batch, [dimension])
    by_row = np.ascontiguousarray(batch.values.T)
    if batch.weights is not None:
        by_row = by_row * np.sqrt(batch.weights)[:, None]
    sizes = np.diff(starts, append=len(batch))
    for size in np.unique(sizes).tolist():
        firsts = starts[sizes == size]
        step = max(1, _AT_ONCE // (size * by_row.shape[1]))
        for at in range(0, len(firsts), step):
            some = firsts[at : at + step]
            stack = by_row[some[:, None] + np.arange(size)]
            yield batch.keys[dimension][some], stack[:, :, :width], stack[:, :, width:]


@record
class EffectsShare:
    """Σ_g ‖P·q_g‖², the part that the fixed effects fit.

    Projecting each q_g would take a regression for every cluster. So the clusters are dealt into
    a few buckets, each cluster with a random sign, and each bucket's sum is projected. That is
    unbiased, and exact once there are as many buckets as clusters. Dealing them in the order of
    their share of q'q keeps the large ones apart.
    """

    influence: Callable[[Ints], Rows]  # the q of the terms at these positions
    solve: Callable[[Rows], Effects]
    dimension: Dimension

    def is_below(self, terms: Ints, limits: Floats, most_buckets: int = _BUCKETS[-1]) -> Mask:
        """Whether each term's share is below its limit. Buckets are added while that is in doubt.

        With R buckets, and γ the share of the largest cluster that has to join another, the
        estimate is at least as precise as a χ² with share·R/γ degrees of freedom. So Chernoff's
        bound limits the chance that a share at the limit gives an estimate t times as large:
        exp(−df/2·(t − 1 − log t)).
        """
        rows = self.influence(terms)
        step = max(1, _TABLE // len(rows.levels[self.dimension]))
        if len(terms) > step:
            parts = (slice(at, at + step) for at in range(0, len(terms), step))
            return np.concatenate([self.is_below(terms[s], limits[s], most_buckets) for s in parts])
        masses = cluster_masses(rows, self.dimension)
        order = np.argsort(-masses, axis=1, kind="stable")
        ranks, masses = np.argsort(order, axis=1), np.take_along_axis(masses, order, axis=1)
        ratios, doubted = np.zeros(len(terms)), np.arange(len(terms))
        for buckets in (min(it, masses.shape[1]) for it in _BUCKETS if it <= most_buckets):
            ratios[doubted] = self._estimate(terms[doubted], ranks[doubted], buckets)
            ratios[doubted] = np.maximum(ratios[doubted] / limits[doubted], 1e-3)
            t, joining = ratios[doubted], masses[doubted, buckets : buckets + 1].sum(axis=1)
            evidence = limits[doubted] * buckets / 2 * (t - 1 - np.log(t))
            if not len(doubted := doubted[evidence < _CONFIDENCE * joining]):
                break
        if most_buckets < _BUCKETS[-1]:
            ratios[doubted] = np.inf
        return ratios <= 1

    def _estimate(self, terms: Ints, ranks: Ints, buckets: int) -> Floats:
        """`ranks` is terms × clusters. A probe is one term's signed q in one bucket."""
        signs = np.random.default_rng(buckets).choice([-1.0, 1.0], ranks.shape[1])
        owners, own_buckets = np.divmod(np.arange(len(terms) * buckets), buckets)
        rows = self.influence(terms[:1])
        step = max(1, min(_PROBED * rows.slices // rows.size, _PROBED // ranks.shape[1]))
        found = []
        for some in (slice(at, at + step) for at in range(0, len(owners), step)):
            distinct, positions = np.unique(owners[some], return_inverse=True)
            own = ranks[owners[some]]
            factors = np.where(own % buckets == own_buckets[some, None], signs[own], 0.0)
            found.append(self._projected(self.influence(terms[distinct]), positions, factors))
        return np.bincount(owners, np.concatenate(found)).astype(np.float64)

    def _projected(self, influence: Rows, positions: Ints, factors: Floats) -> Floats:
        """‖P·z‖² for each probe z: the q at a position, times a factor for each cluster."""
        dimension = self.dimension

        def probes(batch: Batch) -> Batch:
            values = factors.take(batch.keys[dimension], axis=1)
            values *= batch.values[positions]
            return batch.with_values(values)

        rows = influence.map(probes)
        remove = self.solve(rows).remove

        def squares(batch: Batch) -> Floats:
            fitted = remove(batch.with_values(np.zeros((len(positions), len(batch))))).values
            return np.asarray(np.einsum("jn,jn->j", batch.weighted(fitted), fitted))

        return rows.keys_only().fold(squares)
