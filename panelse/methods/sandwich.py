"""bread · (a signed sum of blocks, each with its small-sample factor) · bread'."""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from panelse.engine.batch import Floats, Grouping
from panelse.engine.blocks import Block
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import MethodResult

Meat = list[tuple[float, Block]]


class Sandwich(Method):
    """V = B·[Σ sign·c(g)·block]·B'. A subclass names the blocks of its meat."""

    @abstractmethod
    def meat(self, context: Context) -> Meat:
        """The blocks with their signs. Each is multiplied by c(its grouping) besides."""

    @property
    def settings(self) -> set[str]:
        return super().settings | {"ssc"}

    def blocks(self, context: Context) -> Iterable[Block]:
        return [block for _, block in self.meat(context)]

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        """c(g) = G/(G−1) · (n−1)/(n−K), as --ssc varies it."""
        ssc, n = context.inference.ssc, context.n
        if ssc == "none":
            return 1.0
        groups = context.blocks.count(grouping)
        if groups < 2:
            raise self.refusal("all rows lie in one cluster.", "Cluster on other columns.")
        if ssc == "min" and self.clusters:
            groups = min(map(context.count, self.clusters))
        if context.fit.likelihood and not context.conventions.adjusts_likelihoods:
            return groups / (groups - 1)
        return groups / (groups - 1) * (n - 1) / (n - self.parameters(context))

    def parameters(self, context: Context) -> int:
        """K, the number of parameters in the small-sample correction."""
        return context.parameters(self.clusters)

    def covariance(self, context: Context) -> tuple[Floats, Floats]:
        """The covariance matrix, and how far rounding may have moved each variance."""
        parts = [
            sign * context.blocks[block] * self.small_sample(context, block.by)
            for sign, block in self.meat(context)
        ]
        bread = context.fit.bread
        size = np.abs(bread) @ np.sqrt(sum(np.abs(part.diagonal()) for part in parts))
        return bread @ sum(parts[1:], parts[0]) @ bread.T, 1e-13 * size**2

    def infer(self, context: Context) -> MethodResult:
        return self.column(context, *self.covariance(context))
