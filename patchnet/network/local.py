"""Mixing within each group alone."""

from patchnet._support.arrays import ratio
from patchnet.graphs.operator import Operator
from patchnet.network.core import Network, NetworkLike, as_network, groups_of, with_layer
from patchnet.network.groups import Value


def local(network: NetworkLike, contacts: Value = 1.0, *, name: str = "beta") -> Network:
    """Add the transmission layer beta_kk = contacts_k / N_k, in which people meet only their own group.

    Args:
        network: Groups with a `population`.
        contacts: For each person, per unit time: a number, a node column or values by id.
        name: The new layer's name.

    Returns:
        The network with that layer.

    Examples:
        Local contacts plus air travel:

        >>> states = pn.layers.local(pn.datasets.load("us-states"))
        >>> model = pn.models.sir(states, recovery=1 / 5, migration="alpha", r0=2)
    """
    network = as_network(network)
    groups = groups_of(network)
    rates = ratio(groups.values(contacts, "contacts"), groups.populations("local mixing"))
    return with_layer(network, name, Operator.diagonal(rates).pruned, "transmission")
