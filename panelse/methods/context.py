"""What a method may draw on."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, TypeVar

from panelse.engine.batch import Dimension, Floats
from panelse.engine.blocks import Blocks
from panelse.models.catalogue import fit_model
from panelse.models.fit import Fit
from panelse.models.problem import absorbed_parameters
from panelse.options import Inference, Modelling
from panelse.panel.sample import Sample, is_nested

T = TypeVar("T")


class Context:
    """One fitted model, with the sums that its methods share."""

    def __init__(self, sample: Sample, fit: Fit, modelling: Modelling, inference: Inference):
        self.sample, self.fit, self.modelling, self.inference = sample, fit, modelling, inference
        self.rows, self.n = sample.rows, sample.rows.size
        self._shared: dict[Hashable, Any] = {}

    @staticmethod
    def fitting(sample: Sample, modelling: Modelling, inference: Inference) -> "Context":
        return Context(sample, fit_model(sample, modelling), modelling, inference)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._shared:
            self._shared[key] = compute()
        value: T = self._shared[key]
        return value

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.fit.scores(), len(self.fit.terms))

    def count(self, dimension: Dimension) -> int:
        return len(self.rows.levels[dimension])

    def nested(self, effect: Dimension, dimension: Dimension) -> bool:
        return self.shared((effect, dimension), lambda: is_nested(self.rows, effect, dimension))

    def parameters(self, clusters: Iterable[Dimension] = ()) -> int:
        """K, without the effects that are nested in a cluster (fixest's 'nonnested' rule)."""
        nested = sum(
            self.count(effect) - 1
            for effect in self.sample.design.effects
            if any(self.nested(effect, cluster) for cluster in clusters)
        )
        return len(self.fit.terms) + absorbed_parameters(self.sample) - nested

    @cached_property
    def residual_df(self) -> int:
        return self.n - self.parameters()

    @cached_property
    def classical(self) -> Floats:
        return self.fit.classical(self.residual_df)

    def reference_df(self, df: int) -> int | None:
        dist = self.inference.dist
        return None if dist == "normal" or (dist == "auto" and self.fit.likelihood) else df
