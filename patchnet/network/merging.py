"""Merging groups, such as counties into states."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, diagonal, ratio
from patchnet.errors import InputError, listing, unknown
from patchnet.network import geography
from patchnet.network.core import Kind, Layer, Network


def membership(network: Network, by: Any) -> tuple[pd.Index, Array, Sparse]:
    """The merged ids, each group's position among them, and the matrix that sums over their members."""
    if isinstance(by, str):
        if by not in network._nodes.columns:
            raise unknown("node column", by, network._nodes.columns)
        values = network._nodes[by].to_numpy()
    else:
        values = network.ids.map(by).to_numpy() if callable(by) else network._aligned(by, "by")
    if np.shape(values) != (len(network),):
        raise InputError("`by` must be a node column, a mapping from id, a function of the id, or one value per group")
    labels, ids = pd.factorize(np.asarray(values))
    if (labels < 0).any():
        raise InputError(f"cannot tell where to put {listing(network.ids[labels < 0])}: `by` has no value for them")
    total = sp.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    return pd.Index(ids, name="id"), labels, total


def merge(network: Network, by: Any, kinds: Mapping[str, Kind]) -> Network:
    ids, labels, total = membership(network, by)
    for name, kind in kinds.items():
        network._layer_name(name)
        if kind not in get_args(Kind):
            raise unknown("kind of layer", kind, get_args(Kind))

    layers = {}
    for name, layer in network._layers.items():
        kind, mean = kinds.get(name, network._kind(name)), total
        if kind != "count":
            people = network._populations(f"merging the layer {name!r}")
            mean = diagonal(ratio(1, total @ people)) @ total @ diagonal(people)
        weights = layer.weights.between(mean if kind == "transmission" else total, mean.T.tocsr())
        layers[name] = Layer(weights, kind, layer.fault, summed=True)

    nodes = _merged_nodes(network, ids, labels, total)
    merged = replace(network, _nodes=nodes, _layers=layers)
    dropped = network._nodes.columns.difference(nodes.columns)
    return merged._noting(f"merge: dropped node columns that vary: {listing(dropped)}") if len(dropped) else merged


def merged_groups(network: Network, by: Any) -> Network:
    """The merged groups without any layer."""
    return replace(network, _nodes=_merged_nodes(network, *membership(network, by)), _layers={})


def _merged_nodes(network: Network, ids: pd.Index, labels: Array, total: Sparse) -> pd.DataFrame:
    outlines = geography.shapes(network)
    table = pd.DataFrame(network._nodes if outlines is None else network._nodes.drop(columns=outlines.name))
    grouped = table.groupby(labels)
    nodes = grouped.first().loc[:, grouped.nunique().max() <= 1].set_axis(ids) if len(table.columns) else None
    nodes = pd.DataFrame(index=ids) if nodes is None else nodes
    if "population" in table:
        nodes["population"] = total @ network._populations("merge")
    if {"lon", "lat"} <= set(table.columns) and (places := geography.locations(network)) is not None:
        centres = total @ np.nan_to_num(geography.on_sphere(places))
        nodes[["lon", "lat"]] = np.where(centres.any(axis=1, keepdims=True), geography.off_sphere(centres), np.nan)
    if outlines is None:
        return nodes
    import geopandas

    # The age bands of one place share one shape, which need not be joined to itself.
    distinct = ~pd.DataFrame({"label": labels, "shape": list(map(id, network._nodes.geometry.to_numpy()))}).duplicated()
    joined = geopandas.GeoDataFrame(geometry=outlines.to_numpy()[distinct]).dissolve(labels[distinct]).geometry
    return geopandas.GeoDataFrame(nodes, geometry=joined.to_numpy(), crs=4326)
