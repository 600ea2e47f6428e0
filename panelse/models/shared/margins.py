"""Average marginal effects, and their derivatives in the coefficients for the delta method.

With η = x'b, F the outcome's mean given η, and f = F':

    a number v:   mean of f(η)·b'∂x/∂v,    with gradient  mean of f'(η)·(b'∂x/∂v)·x + f(η)·∂x/∂v
    a change:     mean of F(η₁) − F(η₀),   with gradient  mean of f(η₁)·x₁ − f(η₀)·x₀
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Batch, Floats
from panelse.errors import DataError
from panelse.models.shared.fit import Fit, Predictor
from panelse.panel.design import Design, Part
from panelse.panel.planning import part_column
from panelse.panel.sample import Sample


@dataclass(frozen=True)
class Margins:
    terms: tuple[str, ...]
    effects: Floats
    gradients: Floats  # terms × the model's coefficients


@dataclass(frozen=True)
class _Variable:
    name: str
    factor: str
    change: tuple[int, int] | None  # from one value or level's code to another; else a derivative


def average_margins(sample: Sample, fit: Fit) -> Margins:
    design = sample.design
    if not (variables := list(_variables(sample, fit))):
        raise DataError("--margins needs a regressor.")
    sums = sample.rows.fold(_MarginSums(design, fit.predictor(design), variables))
    means = sums / sample.moments.weight
    return Margins(tuple(variable.name for variable in variables), means[:, 0], means[:, 1:])


def _variables(sample: Sample, fit: Fit) -> Iterator[_Variable]:
    design = sample.design
    parts = dict.fromkeys(part for term in fit.terms[: fit.slopes] for part in design.parts[term])
    columns = {factor: part_column(factor) for factor, code in parts if code is None}

    def other_values(batch: Batch) -> dict[str, int]:
        values = {factor: batch.carried[column] for factor, column in columns.items()}
        return {factor: int(np.sum(it != (it == 1))) for factor, it in values.items()}

    others = sample.rows.fold(other_values)
    for factor, code in parts:
        if code is None:
            yield _Variable(factor, factor, None if others[factor] else (0, 1))
        elif code != (base := design.bases[factor]):
            yield _Variable(f"{factor}[{design.labels[factor][code]}]", factor, (base, code))


@dataclass(frozen=True)
class _MarginSums:
    """Variables × (the effect, then its gradient), summed over a batch."""

    design: Design
    predictor: Predictor
    variables: Sequence[_Variable]

    def __call__(self, batch: Batch) -> Floats:
        """x is coefficients × rows. A variable moves only the terms that hold it, at `places`."""
        predictor, weights = self.predictor, batch.row_weights()
        assert predictor.response is not None
        x, index = predictor.regressors(batch), predictor.index(batch)
        parts = [self.design.parts[self.design.names[i]] for i in predictor.variables]
        sums = np.zeros((len(self.variables), 1 + len(x)))
        for total, variable in zip(sums, self.variables, strict=True):
            places = [i for i, term in enumerate(parts) if variable.factor in dict(term)]
            terms, b = [parts[i] for i in places], predictor.coefficients[places]
            if variable.change is None:
                slope = _columns(batch, terms, {variable.factor: 1})  # each is linear in it
                _, f, f_prime = predictor.response(index)
                total[0] = weights @ (f * (b @ slope))
                total[1:] = x @ (weights * f_prime * (b @ slope))
                total[1:][places] += slope @ (weights * f)
                continue
            for sign, value in zip((-1, 1), variable.change, strict=True):
                moved = _columns(batch, terms, {variable.factor: value}) - x[places]
                mean, f, _ = predictor.response(index + b @ moved)
                total[0] += sign * weights @ mean
                total[1:] += sign * (x @ (weights * f))
                total[1:][places] += sign * moved @ (weights * f)
        return sums


def _columns(batch: Batch, terms: Sequence[Sequence[Part]], fixed: Mapping[str, int]) -> Floats:
    """Terms × rows, with some factors held at a value or at a level's code."""
    columns = np.ones((len(terms), len(batch)))
    for column, term in zip(columns, terms, strict=True):
        for factor, code in term:
            if code is None:
                column *= fixed.get(factor, batch.carried[part_column(factor)])
            else:
                column *= fixed.get(factor, batch.keys[factor,]) == code
    return columns
