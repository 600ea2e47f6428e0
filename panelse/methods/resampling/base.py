"""What the jackknife and the bootstraps share: re-estimating with clusters left out or repeated."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Self

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.messages import listed
from panelse.common.progress import track
from panelse.engine.batch import Dimension, Floats, Grouping, Ints, dimension_name
from panelse.engine.rows import Rows
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.resampling.resolving import Resolvable, Stack
from panelse.methods.result import COLUMNS, Heading

_DUMMIES = 1_000
_ARITHMETIC = 5e11  # multiplications in solving all draws: some minutes
_REFITTED_ROWS = 1e10


class Resampling(Method):
    argument = "columns"
    robust_to = "columns"
    resamples = True
    is_in_all = False

    @property
    def heading(self) -> Heading:
        return self.name.capitalize(), self.columns

    @property
    def phrase(self) -> str:
        return f"{self.name} by {COLUMNS}"

    def prepared(self, context: Context) -> Self:
        if context.rows.distributed:
            raise self.refusal(
                "it does not run on a Dask cluster.", "Drop --workers or --scheduler."
            )
        return super().prepared(context)

    def reps(self, context: Context) -> int:
        return context.inference.reps or (9_999 if context.fit.equations else 999)

    def generator(self, context: Context, stream: int = 0) -> np.random.Generator:
        """A new random generator, so that one method's draws do not depend on the other methods."""
        return np.random.default_rng([context.inference.seed, stream])

    def resolvable(self, context: Context, grouping: Grouping, draws: int) -> Resolvable:
        return self.plan_resolving(context, grouping, draws)()

    def plan_resolving(
        self, context: Context, grouping: Grouping, draws: int
    ) -> Callable[[], Resolvable]:
        """Plans to re-estimate from sums, or refuses if that would take too long."""
        equations = context.fit.equations
        assert equations is not None
        effects = context.sample.design.absorbed
        nested = [e for e in effects if all(context.nested(e, cluster) for cluster in grouping)]
        others = [effect for effect in effects if effect not in nested]
        stack = Stack(
            sum(map(context.count, others)), equations.instruments, len(context.fit.terms)
        )
        if others and (stack.nuisance > _DUMMIES or draws * stack.width**3 / 6 > _ARITHMETIC / 10):
            raise self.refusal(
                f"the fixed effects of {listed(map(dimension_name, others))} are not nested in "
                f"{dimension_name(intersection(grouping))}, and have too many levels to "
                "re-estimate in each draw.",
                "Cluster on one dimension in which the largest fixed effect is nested, or use "
                "--se cluster.",
            )
        if draws * stack.width**3 / 6 > _ARITHMETIC:
            raise self.refusal("there are too many regressors to re-estimate.", "Use cluster.")

        return partial(Resolvable.of, context, others, nested)

    def check_refits(self, context: Context, draws: int) -> None:
        if draws * context.n > _REFITTED_ROWS:
            raise self.refusal(
                f"{draws:,} refits of {context.n:,} rows are too many.", "Use cluster."
            )

    def refits(
        self, context: Context, dimension: Dimension, draws: int, copies: Callable[[int], Ints]
    ) -> Floats:
        """Changes in the estimate with each group taken `copies(draw)` times; NaN for none."""
        self.check_refits(context, draws)
        rows, fit = context.rows.crossed(dimension), context.fit
        if context.n * len(context.sample.design.names) < TABLE_NUMBERS / 8:
            rows = rows.gathered()
        count = len(fit.terms)
        changes = np.full((len(fit.jacobian), draws), np.nan)
        for draw in track(range(draws), self.label, draws):
            if refit := context.refitter(_repeated(rows, dimension, copies(draw))):
                changes[:count, draw] = refit.aligned(refit.fit.coefficients) - fit.coefficients
                if fit.added_in:
                    changes[count:, draw] = fit.added_in(refit.fit)
        return changes


def intersection(grouping: Iterable[Dimension]) -> Dimension:
    """The one dimension whose groups are the intersections."""
    return tuple(dict.fromkeys(name for dimension in sorted(grouping) for name in dimension))


def chunks(count: int, numbers_each: int) -> Iterator[range]:
    """Cut draws or groups into runs that take a few megabytes."""
    step = max(16, (1 << 20) // numbers_each)
    return (range(start, min(start + step, count)) for start in range(0, count, step))


def _repeated(rows: Rows, dimension: Dimension, copies: Ints) -> Rows:
    return rows.choose(lambda b: np.repeat(np.arange(len(b)), copies[b.keys[dimension]]))
