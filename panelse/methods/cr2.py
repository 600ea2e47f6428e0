"""The bias-reduced clustered variance, with Satterthwaite's degrees of freedom."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.engine.batch import Floats, Ints, dimension_name
from panelse.engine.products import gram
from panelse.methods.shared.column import Column, Heading
from panelse.methods.shared.context import Context
from panelse.methods.shared.hat import Hat
from panelse.methods.shared.leverage import Leverage, Spectrum
from panelse.methods.shared.method import Method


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
        return f"CR2 {self.by}"

    def settled(self, context: Context) -> Self:
        if len(self.dimensions) > 1:
            first = dimension_name(self.dimensions[0])
            raise self.refusal(f"it takes one dimension. Write cr2:{first}, or use jackknife.")
        if not context.fit.is_ols:
            raise self.refusal("it is for ordinary least squares only. Use jackknife.")
        return super().settled(context)

    def infer(self, context: Context) -> Column:
        leverage = Leverage.of(context, self.dimensions, root=True)
        numbers = len(context.fit.terms) * context.count(self.dimensions[0])
        if leverage is None or numbers * leverage.plan.width > TABLE_NUMBERS:
            raise self.refusal(
                "its clusters are too large for effects that they cut across, or the model has too "
                "many regressors or levels. Use jackknife."
            )
        covariance, pieces = leverage.fold(_sums)
        column = self.column(context, covariance, 1e-18 * context.classical.diagonal())
        df = np.array([_satterthwaite(pieces, term) for term in range(len(covariance))])
        df[np.isnan(column.std_error)] = np.nan
        return replace(column, df=context.reference_df(df))


@dataclass(frozen=True)
class _Piece:
    """Of some clusters. Between two of them, −S_gh = (U'p_g)'(U'p_h) + p_g'P·p_h."""

    diagonal: Floats  # terms × clusters: S_gg
    on_u: Floats  # terms × clusters × r: U'p_g
    # Where clusters cut across the groups of P, p_g along each group that it meets.
    clusters: Ints
    groups: Ints
    on_p: Floats  # terms × such meetings


def _sums(spectrum: Spectrum, hat: Hat) -> tuple[Floats, list[_Piece]]:
    """p_g is `influence` × values^−½ in the eigenvectors."""
    values, inverse_root = spectrum.values, spectrum.inverse(0.5)
    p = (spectrum.influence * inverse_root[:, None]) @ spectrum.vectors.transpose(0, 2, 1)
    kept = spectrum.influence**2 * (inverse_root > 0)[:, None]
    clusters = groups = np.empty(0, dtype=np.intp)
    on_p: Floats = np.empty((p.shape[1], 0))
    if spectrum.factor is None:  # p_g is U_g·p then, and U_g'U_g has the eigenvalues 1 − values
        shrunk = spectrum.influence * (inverse_root * (1 - values))[:, None]
        on_u = shrunk @ spectrum.vectors.transpose(0, 2, 1)
        kept *= (1 - values)[:, None]
    else:
        on_u = p @ spectrum.factor
        if hat.largest:
            clusters, groups, on_p = _along_groups(p, spectrum, hat)
    piece = _Piece(kept.sum(axis=2).T, on_u.transpose(1, 0, 2), clusters, groups, on_p)
    return gram(spectrum.adjusted(power=0.5)), [piece]


def _along_groups(p: Floats, spectrum: Spectrum, hat: Hat) -> tuple[Ints, Ints, Floats]:
    """Σ √(w/W)·p over each cluster's rows in a group. It is zero where those are all its rows."""
    assert hat.largest is not None
    batch, size = spectrum.batch, p.shape[2]
    groups, (starts, is_part) = batch.keys[hat.largest], hat.cells(batch, size)
    by_row = p.transpose(1, 0, 2).reshape(p.shape[1], -1)
    shares = np.sqrt(batch.row_weights() / hat.group_weights[groups])
    sums = np.add.reduceat(by_row * shares, starts, axis=1)
    return starts[is_part] // size, groups[starts[is_part]], sums[:, is_part]


def _satterthwaite(pieces: list[_Piece], term: int) -> float:
    """With v_g = (U'p_g, p_g along the groups), Σ S_gh² over g ≠ h is ‖V·V'‖² less Σ ‖v_g‖⁴."""
    diagonal = np.concatenate([piece.diagonal[term] for piece in pieces])
    on_u = np.vstack([piece.on_u[term] for piece in pieces])
    lengths, total = np.sum(on_u**2, axis=1), _squared_norm(on_u)
    if any(len(piece.groups) for piece in pieces):
        from scipy import sparse

        firsts = np.cumsum([0, *(piece.diagonal.shape[1] for piece in pieces)])
        clusters = np.concatenate(
            [it.clusters + at for it, at in zip(pieces, firsts, strict=False)]
        )
        groups = np.concatenate([piece.groups for piece in pieces])
        sums = np.concatenate([piece.on_p[term] for piece in pieces])
        on_p = sparse.csr_array((sums, (clusters, groups)), (len(on_u), groups.max() + 1))
        lengths += np.bincount(clusters, sums**2, len(on_u))
        total += _squared_norm(on_p) + 2 * np.sum((on_p.T @ on_u) ** 2)
    squares = np.sum(diagonal**2) + max(total - np.sum(lengths**2), 0.0)
    return float(diagonal.sum() ** 2 / squares) if squares else np.nan


def _squared_norm(v: Floats) -> float:
    """‖V·V'‖², which equals ‖V'V‖², by the smaller of the two."""
    products = v @ v.T if v.shape[0] < v.shape[1] else v.T @ v
    return float((products * products).sum())
