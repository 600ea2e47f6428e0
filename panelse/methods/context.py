"""A fitted model with its sample and options: everything that a method may use."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from panelse.engine.batch import Dimension, Floats, Ints, Mask
from panelse.engine.blocks import Blocks
from panelse.engine.rows import Rows
from panelse.formula.terms import TermName
from panelse.models.derived import Derived
from panelse.models.fit import Fit, fit_model
from panelse.models.refit import Refitter
from panelse.options import Inference, Modelling
from panelse.panel.roles import is_named_as_time
from panelse.sample.estimation_sample import Sample, is_nested

T = TypeVar("T")


@dataclass(eq=False)
class Context:
    """One fitted model, with the sums that its methods share."""

    sample: Sample
    fit: Fit
    modelling: Modelling
    inference: Inference
    reported: Derived | None = None  # in place of the coefficients
    sides: Sequence["Context"] = ()  # the two models, if this one stacks them for --difference

    def __post_init__(self) -> None:
        self.rows, self.n = self.sample.rows, self.sample.rows.size
        self.conventions = self.inference.conventions
        self.derived = self.reported or Derived.coefficients(self.fit)
        self._shared: dict[Hashable, object] = {}

    @staticmethod
    def fitting(sample: Sample, modelling: Modelling, inference: Inference) -> "Context":
        return Context(sample, fit_model(sample, modelling), modelling, inference)

    def reporting(self, derived: Derived) -> "Context":
        """The same fit with its sums, for another map of its coefficients."""
        other = replace(self, reported=derived)
        other._shared, other.blocks = self._shared, self.blocks
        return other

    def without_small_sample_factors(self) -> "Context":
        other = replace(self, inference=replace(self.inference, ssc="none"))
        other._shared, other.blocks = self._shared, self.blocks
        return other

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._shared:
            self._shared[key] = compute()
        return cast(T, self._shared[key])

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.fit.scores())

    @cached_property
    def refitter(self) -> Refitter:
        return Refitter.of(self.sample, self.fit, self.modelling)

    @property
    def equations(self) -> Rows:
        """The model's least-squares problem, row by row. See `Equations`."""
        assert self.fit.equations is not None
        return self.fit.equations.rows()

    def coarsened(self, fine: Dimension, coarse: Dimension, codes: Ints) -> "Context":
        """With one more dimension, whose groups are `codes` of the fine one's."""
        fit, equations = self.fit, self.fit.equations
        if equations:
            rows = equations.rows
            equations = replace(equations, rows=lambda: rows().coarsened(fine, coarse, codes))
        scores = fit.scores
        fit = replace(
            fit, equations=equations, scores=lambda: scores().coarsened(fine, coarse, codes)
        )
        sample = replace(self.sample, rows=self.rows.coarsened(fine, coarse, codes))
        wider = replace(self, sample=sample, fit=fit)
        wider._shared = self._shared
        return wider

    def is_time(self, dimension: Dimension) -> bool:
        """Whether it is the panel's time or, where none was given, is named as a time is."""
        panel = self.sample.panel
        if panel.time:
            return dimension in (panel.time, panel.months)
        return len(dimension) == 1 and is_named_as_time(dimension[0])

    def terms_at(self, mask: Mask) -> list[TermName]:
        return [term for term, chosen in zip(self.derived.terms, mask, strict=True) if chosen]

    def count(self, dimension: Dimension) -> int:
        return len(self.rows.levels[dimension])

    def nested(self, effect: Dimension, dimension: Dimension) -> bool:
        return self.shared((effect, dimension), lambda: is_nested(self.rows, effect, dimension))

    def parameters(self, clusters: Sequence[Dimension] = ()) -> int:
        """K, without the fixed effects that are nested in a cluster (fixest's 'nonnested' rule)."""
        design, absorbed, rules = self.sample.design, self.fit.problem.absorbed, self.conventions
        counted = [e for e in design.effects if not any(self.nested(e, c) for c in clusters)]
        if len(counted) == len(design.effects) or rules.counts_nested_effects:
            return len(self.fit.terms) + absorbed.count
        levels = self.shared(("K", *counted), lambda: absorbed.rule(self.rows, counted))
        slopes = (s for s in design.slopes if s.effect in counted or rules.counts_nested_slopes)
        return len(self.fit.terms) + levels + sum(each.count for each in slopes)

    @cached_property
    def residual_df(self) -> int:
        return self.n - self.parameters()

    @cached_property
    def classical(self) -> Floats:
        return self.fit.classical(self.residual_df)

    def reference_df(self, df: Floats | int) -> Floats | None:
        """The degrees of freedom of each term, or None for the normal distribution."""
        dist = self.inference.dist
        if dist == "normal" or (dist == "auto" and self.fit.likelihood):
            return None
        return np.full(len(self.derived.terms), df, dtype=np.float64)
