"""Two-step GMM for a linear equation (Hansen, 1982)."""

from dataclasses import replace

import numpy as np

from panelse.engine.batch import Floats
from panelse.engine.blocks import ROWS, Block, Blocks, inclusion_exclusion
from panelse.errors import DataError, UsageError
from panelse.models.basis import invert
from panelse.models.fit import Fit
from panelse.models.linear import described, two_stage
from panelse.models.problem import set_up
from panelse.options import Modelling
from panelse.panel.sample import Sample
from panelse.wording import Note


def fit_gmm(sample: Sample, modelling: Modelling) -> Fit:
    clustered = modelling.gmm_weights == "cluster"
    if clustered and not sample.panel.clusters:
        raise UsageError("--gmm-weights cluster needs --cluster COLUMN.")
    problem = set_up(sample)
    if problem.instruments is None:
        raise UsageError("--model gmm needs instruments, as in y ~ x | endogenous ~ z1 + z2.")
    first, line = two_stage(problem)
    parts = inclusion_exclusion(sample.panel.clusters) if clustered else [(1.0, Block(ROWS))]
    blocks = Blocks(problem.rows.map(line.moments))
    blocks.compute(block for _, block in parts)
    weighting = _weighting(np.sum([sign * blocks[block] for sign, block in parts], axis=0))

    summary = problem.summary
    z = summary.artificial(problem.instruments)
    zx, zy = z.T @ summary.artificial(problem.regressors), z[:-1].T @ summary.root[:, -1]
    loading = zx.T @ weighting  # X'Z·W
    bread = invert(loading @ zx)
    line = replace(line, working=bread @ loading @ zy)

    statistics, notes = {}, []
    if spare := len(problem.instruments) - len(problem.regressors):
        from scipy.special import chdtrc

        misfit = zy - zx @ line.working
        j = float(misfit @ weighting @ misfit)
        statistics = {"hansen_j": j, "hansen_j_df": spare, "hansen_j_p": float(chdtrc(spare, j))}
        if not clustered:
            notes = [Note("Hansen's J assumes independent rows. See --gmm-weights cluster.")]
    fit = replace(
        first,
        coefficients=line.coefficients(),
        inverse_information=bread,
        scores=lambda: problem.rows.map(lambda b: b.holding(loading @ line.moments(b).values)),
        residual_squares=None,  # W already holds the scale, so the bread alone is the variance
        equations=None,
        statistics=statistics,
        notes=tuple(notes),
    )
    return described(problem, fit, line)


def _weighting(meat: Floats) -> Floats:
    scale = np.sqrt(np.abs(np.diag(meat)))
    if not scale.all() or np.linalg.eigvalsh(meat / np.outer(scale, scale))[0] < 1e-12:
        raise DataError(
            "The GMM weight matrix cannot be inverted: there are too few clusters or rows for so "
            "many instruments. Use --gmm-weights robust, or two-stage least squares (--model ols)."
        )
    return invert(meat)
