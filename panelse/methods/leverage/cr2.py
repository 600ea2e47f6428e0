"""The bias-reduced clustered variance, with Satterthwaite's degrees of freedom."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Floats, Ints, dimension_name
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.leverage.hat_matrix import Hat
from panelse.methods.leverage.residuals import Leverage, Spectrum
from panelse.methods.result import COLUMNS, Heading, MethodResult
from panelse.models.derived import Derived


class CR2(Method):
    """V = B·(Σ X_g'A_g e_g e_g'A_g X_g)·B, with A_g the symmetric root of (I − H_gg)⁺.

    Bell and McCaffrey (2002); Pustejovsky and Tipton (2018). With p_g = A_g·X_g·B for one term, and
    S_gh = p_g'(I − H)_gh·p_h, its degrees of freedom are (Σ S_gg)² / Σ S_gh². That takes the errors
    to be independent, once each row is multiplied by the root of its weight.
    """

    name = "cr2"
    about = "bias-reduced; df for each term"
    robust_to = "columns"
    argument = "columns"
    is_in_all = False

    @property
    def heading(self) -> Heading:
        return "CR2", self.columns

    @property
    def phrase(self) -> str:
        return f"CR2 by {COLUMNS}"

    def prepared(self, context: Context) -> Self:
        if len(self.dimensions) > 1:
            first = dimension_name(self.dimensions[0])
            raise self.refusal("it takes one dimension.", f"Write cr2:{first}, or use jackknife.")
        if not context.fit.is_ols:
            raise self.refusal("it is for ordinary least squares only.", "Use jackknife.")
        return super().prepared(context)

    def infer(self, context: Context) -> MethodResult:
        leverage = Leverage.of(context, self.dimensions, root=True)
        numbers = len(context.fit.terms) * context.count(self.dimensions[0])
        if leverage is None or numbers * leverage.plan.width > TABLE_NUMBERS:
            raise self.refusal(
                "its clusters are too large for fixed effects that they cut across, or the model "
                "has too many regressors or levels.",
                "Use jackknife.",
            )
        covariance, pieces = leverage.fold(partial(_sums, context.derived))
        column = self.column(context, covariance, 1e-18 * context.classical.diagonal())
        df = np.array([_satterthwaite(pieces, term) for term in range(len(column.estimate))])
        df[np.isnan(column.std_error)] = np.nan
        return replace(column, df=context.reference_df(df))


class _Meetings(NamedTuple):
    """Where a cluster holds only part of a group of P: Σ √(w/W)·p_g over those rows."""

    clusters: Ints
    groups: Ints
    sums: Floats  # terms × meetings


class _Piece(NamedTuple):
    """Of some clusters. Between two of them, −S_gh = (U'p_g)'(U'p_h) + p_g'P·p_h."""

    diagonal: Floats  # terms × clusters: S_gg
    on_u: Floats  # terms × clusters × r: U'p_g
    on_p: _Meetings | None


def _sums(derived: Derived, spectrum: Spectrum, hat: Hat) -> tuple[Floats, list[_Piece]]:
    """The clusters' part of V, and of S. In the eigenvectors, p_g is influence × values^−½."""
    inverse_root, to_rows = spectrum.inverse(0.5), spectrum.vectors.transpose(0, 2, 1)
    along = derived.carry(spectrum.influence) * inverse_root[:, None]  # clusters × terms × d
    diagonal = along**2 * spectrum.values[:, None]
    if spectrum.factor is None:  # p_g is U_g times that, and U_g'U_g has the eigenvalues 1 − values
        held = (1 - spectrum.values)[:, None]
        diagonal, on_u, on_p = diagonal * held, (along * held) @ to_rows, None
    else:
        p = along @ to_rows  # clusters × terms × m
        on_u, on_p = p @ spectrum.factor, _meetings(p, spectrum.batch, hat)
    piece = _Piece(diagonal.sum(axis=2).T, on_u.transpose(1, 0, 2), on_p)
    return gram(spectrum.adjusted(power=0.5)), [piece]


def _meetings(p: Floats, batch: Batch, hat: Hat) -> _Meetings | None:
    """Over all of a group's rows the sum is zero, so a cluster that holds it whole has none."""
    if hat.largest is None:
        return None
    _, terms, size = p.shape
    groups, (starts, is_part) = batch.keys[hat.largest], hat.cells(batch, size)
    if not is_part.any():
        return None
    shares = np.sqrt(batch.row_weights() / hat.group_weights[groups])
    sums = np.add.reduceat(p.transpose(1, 0, 2).reshape(terms, -1) * shares, starts, axis=1)
    return _Meetings(starts[is_part] // size, groups[starts[is_part]], sums[:, is_part])


def _satterthwaite(pieces: list[_Piece], term: int) -> float:
    """With v_g = (U'p_g, p_g along the groups), Σ S_gh² over g ≠ h is ‖V·V'‖² less Σ ‖v_g‖⁴."""
    diagonal = np.concatenate([piece.diagonal[term] for piece in pieces])
    on_u = np.vstack([piece.on_u[term] for piece in pieces])
    lengths, total = np.sum(on_u**2, axis=1), _squared_norm(on_u)
    firsts = np.cumsum([0, *(piece.diagonal.shape[1] for piece in pieces)])
    if met := [(it.on_p, first) for it, first in zip(pieces, firsts, strict=False) if it.on_p]:
        from scipy import sparse

        clusters = np.concatenate([meetings.clusters + first for meetings, first in met])
        groups = np.concatenate([meetings.groups for meetings, _ in met])
        sums = np.concatenate([meetings.sums[term] for meetings, _ in met])
        on_p = sparse.csr_array((sums, (clusters, groups)), (len(on_u), groups.max() + 1))
        lengths += np.bincount(clusters, sums**2, len(on_u))
        total += _squared_norm(on_p) + 2 * np.sum((on_p.T @ on_u) ** 2)
    squares = np.sum(diagonal**2) + max(total - np.sum(lengths**2), 0.0)
    return float(diagonal.sum() ** 2 / squares) if squares else np.nan


def _squared_norm(v: Floats) -> float:
    """‖V·V'‖², which equals ‖V'V‖², by the smaller of the two."""
    products = v @ v.T if v.shape[0] < v.shape[1] else v.T @ v
    return float((products * products).sum())
