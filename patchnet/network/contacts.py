"""Contact matrices between age bands or other classes.

In a layer of contacts the edge i -> j holds c_ij, the contacts that one person in i has with people in j per unit
time. That is how a published matrix reads when its rows are the respondents.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, diagonal, ratio
from patchnet.errors import InputError, listing
from patchnet.graphs.operator import Operator
from patchnet.network.convert import number
from patchnet.network.core import Network, NetworkLike, as_network, groups_of, layers_of, noting, rebuilt, with_layer
from patchnet.network.edges import Layer

Settings = str | Sequence[str] | Mapping[str, float] | None
_NOTABLE_MISMATCH = 0.02


def contacts(
    network: NetworkLike,
    settings: Settings = None,
    *,
    reciprocal: bool = True,
    per_person: bool = True,
    period: float = 1.0,
    transposed: bool | None = None,
    name: str = "beta",
) -> Network:
    """Add the transmission layer beta_kj = c_kj / N_j from a contact matrix.

    In a layer of contacts, the edge i -> j holds c_ij: the contacts that one person in i has with people in j.

    Args:
        network: Groups with a `population`, and one or more layers of contacts.
        settings: The layer to use, a list of layers to sum, or a dict of their weights.
        reciprocal: Replace the totals N_i c_ij and N_j c_ji, which count the same meetings, by their mean.
        per_person: False if the layer holds those totals.
        period: The units of time over which the contacts were counted.
        transposed: True if the edge i -> j holds c_ji. By default it does not, and reciprocity is used to check that.
        name: The new layer's name.

    Returns:
        The network with that layer.

    Examples:
        Schools at half of their usual contacts:

        >>> ages = pn.layers.contacts(pn.datasets.contacts("Kenya"), {"home": 1, "school": 0.5, "work": 1})
        >>> model = pn.models.sir(ages, recovery=1 / 5, r0=2)
    """
    network = as_network(network)
    people = groups_of(network).populations("contacts")
    weights: Mapping[str, float] | dict[str | None, float]
    if isinstance(settings, Mapping):
        weights = settings
    else:
        weights = dict.fromkeys([settings] if settings is None or isinstance(settings, str) else settings, 1.0)
    counts = sp.csr_array((len(network), len(network)))
    for setting, weight in weights.items():
        counts += network.matrix(setting).T * number(weight, f"the weight of {setting}")
    counts = counts.T.tocsr() if transposed else counts
    totals = (diagonal(people) @ counts if per_person else counts) / number(period, "period", positive=True)
    note = _check_direction(counts, people, transposed, name) if per_person else ""
    if reciprocal:
        totals = (totals + totals.T) / 2
    each = diagonal(ratio(1, people))
    return with_layer(network, name, Operator.of(each @ totals @ each), "transmission", note)


def _check_direction(counts: Sparse, people: Array, transposed: bool | None, name: str) -> str:
    """Refuse contacts that are reciprocal only when transposed. Where that is less clear, return a notice."""

    def mismatch(matrix: Sparse) -> float:
        totals = diagonal(people) @ matrix
        return float(ratio(abs(totals - totals.T).sum(), 2 * (totals.sum() - totals.diagonal().sum())))

    given, turned = mismatch(counts), mismatch(counts.T)
    if transposed is not None or given < _NOTABLE_MISMATCH or turned > 0.6 * given:
        return ""
    fact = (
        f"the contacts seem transposed: the two sides' totals differ by {given:.0%} as given, but by {turned:.0%} "
        "when transposed. If the rows are those contacted, set transposed = true; if they are the respondents, false"
    )
    if turned < (0.1 if len(people) > 2 else 0.01) * given:  # one pair of groups may well agree by chance
        raise InputError(fact)
    return f"{name}: {fact}"


def rebin(network: NetworkLike, ages: Sequence[float]) -> Network:
    """Regroup age bands. People and contacts are conserved, and a band that is split is taken to be uniform.

    Args:
        network: Bands that start at the node column `age`, or at the first number in each id; the last is open. Every
            layer is read as contacts per person, except transmission layers.
        ages: Where the new bands start, rising from the first old one. The last is open.

    Returns:
        The network of the new bands.

    Examples:
        >>> pn.layers.rebin(pn.datasets.contacts("Kenya"), [0, 20, 65]).ids.tolist()
        ['0-19', '20-64', '65+']
    """
    network = as_network(network)
    old, new = _band_starts(network), np.array([number(age, "each of ages") for age in ages])
    if not len(new) or (np.diff(new) <= 0).any() or new[0] != old.min() or new[-1] > old.max():
        raise InputError(
            f"ages must rise from {old.min():g} to at most {old.max():g}, where the open top band starts; "
            f"got {listing(ages, 20)}"
        )
    ends = np.r_[np.sort(old)[1:], old.max() + 1][np.argsort(np.argsort(old))]
    overlap = np.minimum(ends, np.r_[new[1:], np.inf][:, None]) - np.maximum(old, new[:, None])
    share = sp.csr_array(np.maximum(overlap, 0) / (ends - old))  # [new band, old band]
    people = groups_of(network).populations("rebin")
    mean = diagonal(ratio(1, share @ people)) @ share @ diagonal(people)

    layers = {}
    for name in network.layers:
        kind = layers_of(network).kind(name)
        rows = mean if kind == "transmission" else share
        layers[name] = Layer(Operator.of(rows @ network.matrix(name) @ mean.T), kind if rows is mean else "rate")
    ids = [f"{low:g}" if high - low == 1 else f"{low:g}-{high - 1:g}" for low, high in pairwise(new)]
    nodes = pd.DataFrame({"age": new, "population": share @ people}, pd.Index([*ids, f"{new[-1]:g}+"], name="id"))
    rebinned = rebuilt(network, nodes, layers)
    dropped = groups_of(network).table.columns.difference(nodes.columns)
    return noting(rebinned, f"rebin: dropped the node columns {listing(dropped)}") if len(dropped) else rebinned


def _band_starts(network: Network) -> Array:
    if "age" in groups_of(network).columns:
        starts = groups_of(network).values("age", "age")
    else:
        found = [re.match(r"\D*(\d+(?:\.\d+)?)", str(each)) for each in network.ids]
        starts = np.array([float(match[1]) if match else np.nan for match in found])
    if np.isnan(starts).any() or len(np.unique(starts)) < len(starts):
        raise InputError(f"cannot tell age bands from the ids {listing(network.ids)}. Add a node column 'age'.")
    return starts
