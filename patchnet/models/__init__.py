"""Models as data: flows, responses, kernels, interventions, and the four families."""

from patchnet.models.families import seir, sir, sirs, sis
from patchnet.models.flows import Birth, Death, Infection, Logistic, Movement, Stay, Transition
from patchnet.models.kernels import Exponential, Fixed, Gamma, Histogram, Lognormal, Uniform, Weibull
from patchnet.models.model import Model
from patchnet.models.responses import Power, Prevalence, Saturated
from patchnet.models.schedule import Import, Scale, Seasonal, Switch, Vaccinate

__all__ = [
    "Birth", "Death", "Exponential", "Fixed", "Gamma", "Histogram", "Import", "Infection", "Logistic", "Lognormal",
    "Model", "Movement", "Power", "Prevalence", "Saturated", "Scale", "Seasonal", "Stay", "Switch", "Transition",
    "Uniform", "Vaccinate", "Weibull", "seir", "sir", "sirs", "sis",
]  # fmt: skip
