"""The second step of GMM, and Hansen's (1982) test of the instruments that it gives."""

import numpy as np

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.engine.blocks import ROWS, Block, Blocks, inclusion_exclusion
from panelse.engine.rows import Transform
from panelse.errors import DataError, UsageError
from panelse.models.collinearity import invert
from panelse.models.problem import Problem
from panelse.options import Modelling


@record
class SecondStep:
    loading: Floats  # X'Z·W
    bread: Floats
    working: Floats  # the coefficients
    j: float
    spare: int  # instruments beyond those needed
    is_clustered: bool

    def hansen(self) -> tuple[dict[str, float], tuple[Note, ...]]:
        if not self.spare:
            return {}, ()
        from scipy.special import chdtrc

        p_value = float(chdtrc(self.spare, self.j))
        note = Note("Hansen's J assumes independent rows. See --gmm-weights cluster.")
        statistics = {"hansen_j": self.j, "hansen_j_df": self.spare, "hansen_j_p": p_value}
        return statistics, () if self.is_clustered else (note,)


def second_step(problem: Problem, moments: Transform, modelling: Modelling) -> SecondStep:
    """W inverts the meat of `moments`, which are w·z·e at the first step's residuals.

    Hansen's J = g'·W·g, with g = Z'e at the second step's estimate.
    """
    assert problem.instruments is not None
    clusters, is_clustered = problem.sample.panel.clusters, modelling.gmm_weights == "cluster"
    if is_clustered and not clusters:
        raise UsageError("--gmm-weights cluster needs --cluster COLUMN.")
    parts = inclusion_exclusion(clusters) if is_clustered else [(1.0, Block(ROWS))]
    blocks = Blocks(problem.rows.map(moments))
    blocks.compute(block for _, block in parts)
    weighting = _weighting(
        np.sum([sign * blocks[block] for sign, block in parts], axis=0), is_clustered
    )

    compressed = problem.compressed
    z = compressed.artificial(problem.instruments)
    zx, zy = z.T @ compressed.artificial(problem.regressors), z[:-1].T @ compressed.root[:, -1]
    loading = zx.T @ weighting
    bread = invert(loading @ zx)
    working = bread @ loading @ zy
    misfit, spare = zy - zx @ working, len(problem.instruments) - len(problem.regressors)
    return SecondStep(
        loading, bread, working, float(misfit @ weighting @ misfit), spare, is_clustered
    )


def _weighting(meat: Floats, is_clustered: bool) -> Floats:
    scale = np.sqrt(np.abs(np.diag(meat)))
    if not scale.all() or np.linalg.eigvalsh(meat / np.outer(scale, scale))[0] < 1e-12:
        advice = "--gmm-weights robust" if is_clustered else "fewer instruments"
        raise DataError(
            "The GMM weight matrix cannot be inverted: there are too few clusters or rows for so "
            f"many instruments. Use {advice}, or two-stage least squares (--model ols)."
        )
    return invert(meat)
