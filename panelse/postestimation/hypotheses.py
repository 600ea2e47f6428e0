"""--test: each hypothesis under each method."""

from collections.abc import Mapping, Sequence

import numpy as np

from panelse.common.messages import Note, listed
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import TermName
from panelse.methods.result import Column
from panelse.postestimation.wald import Wald, wald


def run_tests(
    hypotheses: Sequence[Hypothesis], terms: Sequence[TermName], columns: Mapping[str, Column]
) -> tuple[dict[str, dict[str, Wald]], list[Note]]:
    """Those whose terms the model has, by their text and then by method."""
    tests, notes = {}, []
    for hypothesis in (it for it in hypotheses if not it.unknown(terms)):
        matrix, values = hypothesis.matrix(terms)
        found = {asked: wald(column, matrix, values) for asked, column in columns.items()}
        tests[hypothesis.text] = found
        if methods := [asked for asked, test in found.items() if np.isnan(test.statistic)]:
            reason = "no covariance matrix of those terms, or not a positive definite one"
            reason += ". Test under a method that has one"
            notes.append(Note(f"No test of {hypothesis.text} under {listed(methods)}: {reason}."))
    return tests, notes
