"""The list of models. A likelihood is imported only when it runs, since SciPy is slow to."""

from collections.abc import Callable

from panelse.models.fit import Fit
from panelse.models.gmm import fit_gmm
from panelse.models.linear import fit_linear
from panelse.options import Modelling, ModelName
from panelse.sample.estimation_sample import Sample


def fit_model(sample: Sample, modelling: Modelling) -> Fit:
    return _estimator(modelling.model)(sample, modelling)


def _estimator(model: ModelName) -> Callable[[Sample, Modelling], Fit]:
    match model:
        case "ols":
            return fit_linear
        case "gmm":
            return fit_gmm
        case "logit" | "probit":
            from panelse.models.likelihood.binary import fit_binary

            return fit_binary
        case "poisson":
            from panelse.models.likelihood.poisson import fit_poisson

            return fit_poisson
        case "ologit":
            from panelse.models.likelihood.ordered import fit_ordered

            return fit_ordered
        case "tobit":
            from panelse.models.likelihood.tobit import fit_tobit

            return fit_tobit
