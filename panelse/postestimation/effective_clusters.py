"""The effective number of clusters of each term.

With x̃ a regressor after all the others and the effects, cluster g has the share γ_g of Σw·x̃².
The effective number of clusters is 1/Σγ_g²: G if all have equal shares, and 1 if one has it all.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, listed, suggest_methods
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, dimension_name
from panelse.engine.rows import Rows
from panelse.engine.thinning import UNIT, thinned_rows
from panelse.methods.context import Context
from panelse.models.collinearity import invert

_FEW = 5  # effective clusters, and also the share of all clusters: a fifth


@record
class Concentrated:
    """A term with few effective clusters in some dimension."""

    term: str
    dimension: str
    effective: float


def row_shares(context: Context, weights: Floats) -> Rows:
    """Each row's share of each term's Σw·x̃². `weights` gives each term from the coefficients.

    Row k of (X'WX)⁻¹X' is a multiple of x̃_k, and its weighted squares sum to (X'WX)⁻¹_kk. It is
    linear in the variables, so their fixed effects carry over, and are taken off afterwards.
    """
    problem, sample = context.fit.problem, context.sample
    basis, known = problem.regressors, problem.terms(problem.regressors)
    artificial = problem.compressed.artificial(basis)
    own = [position for position, term in enumerate(known) if term in context.fit.terms]
    jacobian = weights[:, [context.fit.terms.index(known[i]) for i in own]] @ basis.jacobian[own]
    partialling = jacobian @ invert(artificial.T @ artificial)
    partialling /= np.sqrt(np.sum(partialling * jacobian, axis=1, keepdims=True))
    count, used = len(sample.design.names), len(basis.variables)
    slopes = np.zeros((len(weights), count))  # terms × the sample's variables
    slopes[:, basis.variables] = partialling[:, :used] @ basis.jacobian[:used, :used].T
    constant = partialling @ basis(np.zeros((count, 1)))
    tables = {effect: slopes @ table for effect, table in problem.effects.tables.items()}

    def shares(batch: Batch) -> Batch:
        values = slopes @ batch.values
        for term, row in enumerate(values):  # one at a time, while it is in the cache
            row += constant[term]
            for effect, table in tables.items():
                row -= batch.spread(effect, table[term])
            row *= row
        return batch.with_values(batch.weighted(values))

    return replace(sample.rows, in_loop=True).map(shares)


def effective_clusters(shares: Floats) -> Floats:
    effective: Floats = 1 / np.einsum("kg,kg->k", shares, shares)
    return effective


def find_concentrated(context: Context, dimensions: Collection[Dimension]) -> list[Concentrated]:
    """The terms with few effective clusters. A sample too large for memory is not checked."""
    fit, design = context.fit, context.sample.design
    terms = [term for term in fit.terms[: fit.slopes] if not design.is_dummy(term)]
    dimensions = [it for it in dimensions if context.count(it) > _FEW]
    if not (terms and dimensions and context.rows.is_held):
        return []
    shares = row_shares(context, np.eye(len(fit.terms))[[fit.terms.index(it) for it in terms]])
    if thinned := thinned_rows(shares):
        units, *tables = thinned.sums(UNIT, *dimensions)
        dimensions = [
            d for d, it in zip(dimensions, tables, strict=True) if not _is_even(it, units)
        ]
        if not dimensions:
            return []
    # It takes a cluster with over a fifth of some term. Most samples show cheaply that none has.
    bounds = shares.map(lambda batch: batch.with_values(batch.values.max(axis=0, keepdims=True)))
    found = zip(dimensions, bounds.sums(*dimensions), strict=True)
    return [
        Concentrated(term, dimension_name(dimension), float(effective))
        for dimension in (dimension for dimension, bound in found if bound.max() > 1 / _FEW)
        for term, effective in zip(terms, effective_clusters(*shares.sums(dimension)), strict=True)
        if effective < min(_FEW, context.count(dimension) / _FEW)
    ]


def _is_even(by_cluster: Floats, by_unit: Floats) -> bool:
    """Whether the thinned rows' shares, terms × groups, leave no room for so few clusters.

    Σγ² reaches 1/5 only if large clusters hold some two fifths of the term, which these rows
    would show as a large cluster or as a large part that is lacking.
    """
    lacking = 1 - by_unit.sum(axis=1) + 3 * np.linalg.norm(by_unit, axis=1)
    largest = by_cluster.max(axis=1) + np.maximum(lacking, 0)
    return bool(((largest < 1 / 3) & (effective_clusters(by_cluster) > 2 * _FEW)).all())


def concentration_note(found: Sequence[Concentrated], ran: Collection[str], is_ols: bool) -> Note:
    each = (
        f"{it.term} has {it.effective:.1f} effective clusters of {it.dimension}" for it in found
    )
    if is_ols:
        advice = (
            f"{suggest_methods(['wild'], ran)} That test rejects too seldom here, and has little "
            "power."
        )
    else:
        advice = (
            f"{suggest_methods(['jackknife'], ran)} That reduces the problem, but does not remove "
            "it."
        )
    return Note(
        f"{listed(each)}. Clustered tests of such a term reject too often, though its estimate and "
        f"the other terms' tests still hold. {advice}"
    )
