"""Clustering in any number of dimensions."""

import numpy as np

from panelse.engine.batch import Dimension
from panelse.engine.blocks import inclusion_exclusion
from panelse.methods.context import Context
from panelse.methods.result import COLUMNS, Heading, MethodResult
from panelse.methods.sandwich import Meat, Sandwich


class Cluster(Sandwich):
    """V = B·[c(g)·M(g)]·B' for one dimension g.

    With several, the meat adds and subtracts their intersections, so that each pair of rows counts
    once: c(i)·M(i) + c(t)·M(t) − c(it)·M(it) for two (Cameron, Gelbach and Miller, 2011).
    """

    name = "cluster"
    about = "one-way or multiway clustering"
    robust_to = "columns"
    argument = "columns"

    @property
    def heading(self) -> Heading:
        group = {1: "Single", 2: "Double"}.get(len(self.dimensions), "Multi")
        return f"{group}-clustered", self.title or self.columns

    @property
    def phrase(self) -> str:
        return f"clustered by {COLUMNS}"

    def meat(self, context: Context) -> Meat:
        return inclusion_exclusion(self.dimensions)


class ClusterMax(Cluster):
    """For each term, V = the largest of the variances clustered by a, by b and by both.

    Davezies, D'Haultfœuille and Guyonvarch (2025). It is never negative.
    """

    name = "cluster-max"
    about = "the largest of one-way and multiway"
    is_in_all = False

    @property
    def heading(self) -> Heading:
        return "Largest clustered", self.columns

    @property
    def phrase(self) -> str:
        return f"the largest of one-way and multiway clustering by {COLUMNS}"

    def summed(self, context: Context) -> tuple[Dimension, ...]:
        """Without time, as the variance by entity then takes over. The reverse does not hold."""
        return tuple(it for it in self.clusters if not context.is_time(it)) or self.clusters

    def infer(self, context: Context) -> MethodResult:
        clusterings = [self.dimensions, *((dimension,) for dimension in self.dimensions)]
        matrices, roundings = zip(
            *(Cluster(it).covariance(context) for it in clusterings), strict=True
        )
        variances = [context.derived.covariance(matrix).diagonal() for matrix in matrices]
        return self.term_by_term(context, np.max(variances, axis=0), roundings[0])
