"""Methods that take the rows to be independent."""

from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from panelse.engine.batch import Batch, Floats, Grouping
from panelse.engine.blocks import ROWS, Block
from panelse.engine.products import gram
from panelse.methods.column import Column, Heading
from panelse.methods.context import Context
from panelse.methods.method import Method
from panelse.methods.sandwich import Meat, Sandwich, wrap


class Classical(Method):
    name = "ols"
    about = "classical; equal error variances"
    robust_to = ""

    @property
    def heading(self) -> Heading:
        return "", "OLS"

    def infer(self, context: Context) -> Column:
        return self.column(context, context.classical)


class White(Sandwich):
    name = "white"
    about = "White (1980); unequal variances"
    robust_to = ""

    @property
    def heading(self) -> Heading:
        return "", "White"

    def meat(self, context: Context) -> Meat:
        return [(1, Block(ROWS))]


class HC0(White):
    name = "hc0"
    about = "White with no correction"

    @property
    def heading(self) -> Heading:
        return "", self.name.upper()

    def settled(self, context: Context) -> Self:
        if context.fit.equations is None:
            raise self.refusal("it is for least squares only. Use white.")
        return self

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        return 1.0


class HC1(HC0):
    name = "hc1"
    about = "hc0 × n/(n−K)"

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        return context.n / context.residual_df


class HC2(HC0):
    name = "hc2"
    about = "e²/(1−h), with h the leverage"
    power: ClassVar[int] = 1

    def settled(self, context: Context) -> Self:
        if context.sample.design.effects:
            raise self.refusal(
                "it needs the leverage of the absorbed effects. Use hc1, or write them with C()."
            )
        if not context.fit.is_ols:
            raise self.refusal("it is for ordinary least squares only. Use white.")
        return self

    def blocks(self, context: Context) -> Iterable[Block]:
        return ()

    def covariance(self, context: Context) -> tuple[Floats, Floats]:
        *meats, certain = context.shared("leverage", lambda: _leveraged_meats(context))
        if certain:
            raise self.refusal(
                f"the model fits {certain:,} of the rows exactly (leverage 1), as a dummy for one "
                "row does. Use hc1, or drop such rows."
            )
        return wrap(context, [meats[self.power - 1]])


class HC3(HC2):
    name = "hc3"
    about = "e²/(1−h)²"
    power = 2


def _leveraged_meats(context: Context) -> tuple[Floats, Floats, int]:
    """The meats of HC2 and HC3 (MacKinnon and White, 1985), and the rows of leverage 1."""
    assert context.fit.equations is not None
    inverse = context.fit.inverse_information

    def meats(batch: Batch) -> tuple[Floats, Floats, int]:
        x, residual = batch.values[:-1], batch.values[-1]
        slack = 1 - batch.weighted(np.einsum("kn,kn->n", inverse @ x, x))
        certain = slack < 1e-9
        slack[certain] = 1.0
        squares = batch.weighted(residual) ** 2
        return gram(x, squares / slack), gram(x, squares / slack**2), int(certain.sum())

    return context.fit.equations.rows().fold(meats)
