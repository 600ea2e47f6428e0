"""Carries a method's verdict on the coefficients over to functions of them."""

from dataclasses import replace

import numpy as np

from panelse.common.wording import listed, lost_errors
from panelse.errors import NotApplicableError
from panelse.methods.shared.column import Column
from panelse.methods.shared.variance import standard_errors
from panelse.models.shared.margins import Margins


def for_margins(column: Column, margins: Margins) -> Column:
    """The delta method: G·V·G', with G the gradients."""
    if column.groups or column.covariance is None:
        lacks = "the pooled estimate" if column.groups else "a covariance matrix"
        raise NotApplicableError(
            f"{column.method} gives no --margins, which need {lacks}.", "Use --se cluster."
        )
    gradients = margins.gradients
    covariance = gradients @ column.covariance @ gradients.T
    size = np.abs(gradients) @ np.sqrt(np.abs(column.covariance.diagonal()))
    std_error = standard_errors(covariance.diagonal(), 1e-15 * size**2)
    notes = [note for note in column.notes if not note.terms]
    if lost := [
        term for term, error in zip(margins.terms, std_error, strict=True) if np.isnan(error)
    ]:
        text = "its variance is not positive, or some coefficient has none. Try another --se."
        notes.append(
            lost_errors(f"{column.method} gives no error for {listed(lost)}: {text}", lost)
        )
    return replace(
        column,
        estimate=margins.effects,
        std_error=std_error,
        statistic=margins.effects / std_error,
        df=None if column.df is None else np.full(len(std_error), column.df.min()),
        covariance=covariance,
        notes=tuple(notes),
    )
