"""Places split by age: the product of two networks."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, diagonal, ratio
from patchnet.errors import InputError, unknown
from patchnet.graphs.operator import Operator
from patchnet.network.core import Network, NetworkLike, as_network, groups_of, layers_of
from patchnet.network.edges import Layer, Layers
from patchnet.network.groups import Groups


def stratify(
    places: NetworkLike,
    ages: NetworkLike,
    *,
    populations: Sequence[str] | None = None,
    name: str = "beta",
    carry: Sequence[str] = (),
) -> Network:
    """Split every place into the bands of `ages`. Groups get the id `place|age` and the columns `place` and `age`.

    A transmission layer becomes B_kj c_ab / s_jb, kept as factors: B says whose residents meet, c how often ages meet,
    and s_jb is band b's share of place j. Each one of either network is paired with the other's layer of that name,
    or else with the other's `name`. Migration layers link equal ages, layers of counts are left behind, and other
    node columns of either network are copied.

    Args:
        places: A network with the transmission layer `name`.
        ages: Another, such as `contacts` gives.
        populations: Each band's column in `places`. Without it, every place has the age structure of `ages`.
        name: The transmission layer that both have.
        carry: Further layers that hold transmission rates, if they were read from a file rather than built.

    Returns:
        The network of places x ages.

    Examples:
        >>> ages = pn.Network.from_matrices(pd.DataFrame({"population": [2, 8]}, ["0-19", "20+"]), c=[[8, 1], [2, 3]])
        >>> pn.layers.stratify(pn.datasets.load("us-states").subnetwork(["NY"]), pn.layers.contacts(ages)).ids.tolist()
        ['NY|0-19', 'NY|20+']
    """
    places, ages = as_network(places), as_network(ages)
    national, people = groups_of(ages).populations("stratify"), _people(places, ages, populations)
    share = ratio(people, people.sum(axis=1, keepdims=True)).ravel()

    @cache
    def spread(layer: str) -> tuple[tuple[Sparse, ...], ...]:
        same_age, products = sp.eye_array(len(ages)), layers_of(places).operator(layer).products
        return tuple(tuple(sp.kron(factor, same_age, "csr") for factor in product) for product in products)

    @cache
    def mixing(layer: str) -> Sparse:
        within = sp.kron(sp.eye_array(len(places)), ages.matrix(layer) @ diagonal(national))
        return sp.csr_array(within @ diagonal(ratio(1, share)))

    carried = [carry] if isinstance(carry, str) else list(carry)
    for each in carried:
        if each not in (*places.layers, *ages.layers):
            raise unknown("layer", each, (*places.layers, *ages.layers), "carry")
    of_places, of_ages = (_transmission_layers(network, carried) for network in (places, ages))
    layers = {}
    for each in dict.fromkeys([name, *of_places, *of_ages]):
        between, within = (each if each in own else name for own in (of_places, of_ages))
        layers[each] = Layer(Operator(tuple((*product, mixing(within)) for product in spread(between))), "transmission")
    for each in places.layers:
        if layers_of(places).kind(each) == "rate" and each not in layers:
            layers[each] = Layer(Operator(spread(each)), "rate")

    place, age = np.divmod(np.arange(people.size), len(ages))
    nodes = groups_of(places).table.drop(columns=list(populations or ())).iloc[place]
    nodes = nodes.assign(**{str(column): values.to_numpy()[age] for column, values in groups_of(ages).table.items()})
    nodes = nodes.assign(place=places.ids[place], age=ages.ids[age], population=people.ravel())
    nodes.index = pd.Index(nodes["place"].astype(str) + "|" + nodes["age"].astype(str), name="id")
    credit = " ".join(filter(None, [places.credit, ages.credit]))
    return Network(Groups(nodes), Layers(layers), places.notes + ages.notes, credit)


def _transmission_layers(network: Network, carried: Sequence[str]) -> list[str]:
    return [each for each in network.layers if each in carried or layers_of(network).kind(each) == "transmission"]


def _people(places: Network, ages: Network, columns: Sequence[str] | None) -> Array:
    """[place, band]"""
    groups = groups_of(places)
    if columns is None:
        national = groups_of(ages).populations("stratify")
        return np.outer(groups.populations("stratify"), national / national.sum())
    if len(columns) != len(ages):
        raise InputError(f"populations names {len(columns)} columns, but there are {len(ages)} age bands")
    people = np.column_stack([groups.values(column, "populations") for column in columns])
    if "population" in groups.columns and not np.allclose(people.sum(axis=1), groups.populations("stratify"), 0.01):
        raise InputError("the age columns must add up to the population that the places' layers were built on")
    return people
