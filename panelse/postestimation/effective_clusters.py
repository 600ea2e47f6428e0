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
from panelse.methods.context import Context
from panelse.models.collinearity import invert

_FEW = 5  # effective clusters, and also the share of all clusters: a fifth


@record
class Concentrated:
    """A term with few effective clusters in some dimension."""

    term: str
    dimension: str
    effective: float


def row_shares(context: Context, terms: Sequence[str]) -> Rows:
    """Each row's share of each term's Σw·x̃².

    Row k of (X'WX)⁻¹X' is a multiple of x̃_k, and its weighted squares sum to (X'WX)⁻¹_kk. It is
    linear in the variables, so their fixed effects carry over, and are taken off afterwards.
    """
    problem, sample = context.fit.problem, context.sample
    basis, known = problem.regressors, problem.terms(problem.regressors)
    artificial = problem.compressed.artificial(basis)
    jacobian = basis.jacobian[[known.index(term) for term in terms]]
    partialling = jacobian @ invert(artificial.T @ artificial)
    partialling /= np.sqrt(np.sum(partialling * jacobian, axis=1, keepdims=True))
    count, used = len(sample.design.names), len(basis.variables)
    slopes = np.zeros((len(terms), count))  # terms × the sample's variables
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
    # It takes a cluster with over a fifth of some term. Most samples show cheaply that none has.
    shares = row_shares(context, terms)
    bounds = shares.map(lambda batch: batch.with_values(batch.values.max(axis=0, keepdims=True)))
    found = zip(dimensions, bounds.sums(*dimensions), strict=True)
    return [
        Concentrated(term, dimension_name(dimension), float(effective))
        for dimension in (dimension for dimension, bound in found if bound.max() > 1 / _FEW)
        for term, effective in zip(terms, effective_clusters(*shares.sums(dimension)), strict=True)
        if effective < min(_FEW, context.count(dimension) / _FEW)
    ]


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
