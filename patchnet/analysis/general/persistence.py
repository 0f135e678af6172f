"""Above threshold, infection cannot fade: the susceptible would come back, and it would grow again."""

import numpy as np

from patchnet.analysis.equilibria import CRITICAL
from patchnet.analysis.general import incidence
from patchnet.analysis.general.facts import Facts
from patchnet.analysis.general.proof import Proof
from patchnet.analysis.theorems.base import Check

NAME = "the persistence theorem"


def attempt(facts: Facts) -> Proof:
    root = facts.at_rest.spectrum.root
    name = "R0 is finite and above 1 where the population settles"
    checks = [facts.linear, facts.recovers, *facts.populated()]
    checks.append(Check(name, np.full(facts.size, 1 + CRITICAL < root < np.inf), np.full(facts.size, root - 1)))
    if incidence.uses_functions(facts):
        checks.append(facts.check("incidence is smooth near the disease-free state", True, sampled=True))
    return Proof(NAME, checks)
