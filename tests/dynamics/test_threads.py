import networkx as nx
import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from patchnet.models import Fixed, Gamma, Import, Lognormal, Prevalence, Saturated, Scale, Seasonal, Uniform
from tests.helpers import gap

MODELS = {
    "plain": {"latency": Gamma(2, 2), "migration": "alpha"},
    "fixed lags": {
        "latency": Fixed(1.5),
        "infection_delay": Fixed(0.01),
        "migration": "alpha",
        "travel_time": Fixed(1),
    },
    "by group": {"latency": Lognormal("mean", 1), "incidence": {"I": Prevalence()}},
    "cohorts by class": {"latency": Uniform("class", 4)},
    "by edge": {"latency": Gamma(2, 1), "infection_delay": Fixed("lag"), "incidence": {"I": Saturated("lag")}},
    "scheduled": {
        "latency": Lognormal(2, 1),
        "transmission": "commuting",
        "interventions": [
            Scale("contact", 0.5, 1, 2, groups=range(300)),
            Seasonal("recovery", 0.5, 3),
            Import(0.1, 2.5),
        ],
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_the_number_of_threads_changes_nothing(name):
    rng, size = np.random.default_rng(0), 1100
    edges = nx.to_scipy_sparse_array(nx.random_regular_graph(3, size, seed=0))
    nodes = pd.DataFrame({"population": 10.0, "mean": rng.uniform(2, 3, size), "class": rng.integers(1, 4, size)})
    layers = dict.fromkeys(("beta", "alpha", "lag"), edges * 1.0)
    for matrix in layers.values():
        matrix.data = rng.uniform(0.05, 0.5, matrix.nnz)
    net = pn.layers.commuting(pn.Network.from_matrices(nodes, **layers), "alpha", name="commuting")
    model = pn.models.seir(net, recovery=0.3, **MODELS[name])
    initial = {"I": rng.random(size), "E": rng.random(size)}
    one, two, three = (pn.simulate(model, initial, 4, 0.5, rtol=1e-5, threads=count) for count in (1, 2, 3))
    assert one.work == two.work == three.work
    assert max(gap(two, one, one.columns), gap(three, one, one.columns)) < 1e-13
