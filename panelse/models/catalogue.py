"""The table of models. A model's file is imported only when it runs, since SciPy is slow to."""

import importlib

from panelse.models.shared.fit import Fit
from panelse.options import Modelling, ModelName
from panelse.panel.sample import Sample

_MODELS: dict[ModelName, tuple[str, str]] = {
    "ols": ("linear", "fit_linear"),
    "gmm": ("gmm", "fit_gmm"),
    "logit": ("binary", "fit_binary"),
    "probit": ("binary", "fit_binary"),
    "poisson": ("poisson", "fit_poisson"),
    "ologit": ("ordered", "fit_ordered"),
    "tobit": ("tobit", "fit_tobit"),
}


def fit_model(sample: Sample, modelling: Modelling) -> Fit:
    module, function = _MODELS[modelling.model]
    fit: Fit = getattr(importlib.import_module(f"panelse.models.{module}"), function)(
        sample, modelling
    )
    return fit
