"""Models as data: flows, responses, kernels, interventions, and the four families."""

from patchnet.flows.interventions import Import, Rollout, Scale, Seasonal, Switch, Vaccinate
from patchnet.flows.kernels import Exponential, Fixed, Gamma, Histogram, Lognormal, Uniform, Weibull
from patchnet.flows.processes import Birth, Death, Infection, Logistic, Movement, Shed, Stay, Transition
from patchnet.flows.responses import Power, Prevalence, Saturated
from patchnet.models.families import seir, sir, sirs, sis
from patchnet.models.model import Model

__all__ = [
    "Birth", "Death", "Exponential", "Fixed", "Gamma", "Histogram", "Import", "Infection", "Logistic", "Lognormal",
    "Model", "Movement", "Power", "Prevalence", "Rollout", "Saturated", "Scale", "Seasonal", "Shed", "Stay", "Switch",
    "Transition", "Uniform", "Vaccinate", "Weibull", "seir", "sir", "sirs", "sis",
]  # fmt: skip
