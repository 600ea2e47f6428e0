"""Every option, declared once. A field is named as its flag is: time_step is --time-step."""

from panelse.options.data import Reading, Sampling, Splitting, all_of
from panelse.options.declaration import split_list
from panelse.options.estimation import Inference, Modelling
from panelse.options.given import Keywords, Options, pick
from panelse.options.output import Display, Execution

__all__ = [
    "Display",
    "Execution",
    "Inference",
    "Keywords",
    "Modelling",
    "Options",
    "Reading",
    "Sampling",
    "Splitting",
    "all_of",
    "pick",
    "split_list",
]
