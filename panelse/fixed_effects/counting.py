"""How many parameters the fixed effects stand for."""

from collections.abc import Callable, Sequence

from panelse.common.records import record
from panelse.engine.batch import Dimension
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import needed_effects
from panelse.fixed_effects.elimination import plan_elimination
from panelse.fixed_effects.graph import count_parts

Count = Callable[[Rows, Sequence[Dimension]], int]


@record
class Absorbed:
    """What a model's fixed effects add to K."""

    count: int
    rule: Count  # which counts any of the fixed effects' levels alike
    redundant: int = 0  # levels that had to be counted out

    @staticmethod
    def of(
        rows: Rows, effects: Sequence[Dimension], slopes: int, spare: int, is_pairwise: bool
    ) -> "Absorbed":
        """Counts by the chosen rule, or exactly if that would leave no degrees of freedom."""
        rule = pairwise_count if is_pairwise else usual_count
        count = rule(rows, effects) + slopes if effects else 0
        if count < spare or not effects:
            return Absorbed(count, rule)
        least = independent_count(rows, effects) + slopes
        return Absorbed(least, independent_count, count - least)


def usual_count(rows: Rows, effects: Sequence[Dimension]) -> int:
    """1 + Σ (levels − 1), as fixest counts them."""
    return 1 + sum(len(rows.levels[effect]) - 1 for effect in effects)


def independent_count(rows: Rows, effects: Sequence[Dimension]) -> int:
    """The rank of their dummies and a constant or, if that is too costly, a bound above it."""
    if len(needed := needed_effects(rows, effects)) > 2 and (
        elimination := plan_elimination(rows, needed[0], needed[1:])
    ):
        return elimination.rank(rows)
    return pairwise_count(rows, needed)


def pairwise_count(rows: Rows, effects: Sequence[Dimension]) -> int:
    """Each effect's levels, less the most connected parts that it forms with an earlier one."""
    count = 1
    for position, effect in enumerate(effects):
        parts = (count_parts(rows, earlier, effect) for earlier in effects[:position])
        count += len(rows.levels[effect]) - max(parts, default=1)
    return count
