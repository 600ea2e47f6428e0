"""Clustering in any number of dimensions."""

from panelse.engine.blocks import inclusion_exclusion
from panelse.methods.context import Context
from panelse.methods.result import COLUMNS, Heading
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
