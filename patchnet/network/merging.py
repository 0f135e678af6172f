"""Merging groups, such as counties into states."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, diagonal, ratio
from patchnet.errors import InputError, listing, unknown
from patchnet.network import convert, geography
from patchnet.network.edges import Kind, Layer, Layers
from patchnet.network.groups import Groups

Grouping: TypeAlias = str | Mapping[Any, Hashable] | Callable[[Any], Hashable] | pd.Series | Sequence[Hashable]
"""A node column, a mapping from id, a function of the id, or one value for each group."""


def membership(groups: Groups, by: Grouping) -> tuple[pd.Index, Array, Sparse]:
    """The merged ids, each group's position among them, and the matrix that sums over their members."""
    if isinstance(by, str):
        if by not in groups.table.columns:
            raise unknown("node column", by, groups.table.columns)
        values = groups.table[by].to_numpy()
    else:
        values = groups.ids.map(by).to_numpy() if callable(by) else groups.aligned(by, "by")
    if np.shape(values) != (len(groups),):
        raise InputError("`by` must be a node column, a mapping from id, a function of the id, or one value per group")
    labels, ids = pd.factorize(np.asarray(values))
    if (labels < 0).any():
        raise InputError(f"cannot tell where to put {listing(groups.ids[labels < 0])}: `by` has no value for them")
    total = sp.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    return pd.Index(ids, name="id"), labels, total


def merge(
    groups: Groups, given: Layers, by: Grouping, kinds: Mapping[str, Kind]
) -> tuple[pd.DataFrame, dict[str, Layer]]:
    """The table and the layers of the merged groups."""
    ids, labels, total = membership(groups, by)
    for name, kind in kinds.items():
        given.name(name)
        if kind not in get_args(Kind):
            raise unknown("kind of layer", kind, get_args(Kind))

    layers = {}
    for name, layer in given.by_name.items():
        kind, mean = kinds.get(name, given.kind(name)), total
        if kind != "count":
            people = groups.populations(f"merging the layer {name!r}")
            mean = diagonal(ratio(1, total @ people)) @ total @ diagonal(people)
        weights = layer.weights.between(mean if kind == "transmission" else total, mean.T.tocsr())
        layers[name] = Layer(weights, kind, layer.fault, summed=True)

    return _merged_nodes(groups, ids, labels, total), layers


def merged_table(groups: Groups, by: Grouping) -> pd.DataFrame:
    return _merged_nodes(groups, *membership(groups, by))


def _are_nowhere(groups: Groups, labels: Array) -> bool:
    """Whether the merged groups are age bands, each of which lives in all the places and so has no location."""
    if not groups.stratified or not labels.any():
        return False
    merged = pd.Series(labels, groups.ids)
    of_an_age, of_a_place = (merged.groupby(groups.table[name]).nunique().max() for name in ("age", "place"))
    return bool(of_an_age == 1 and of_a_place > 1)


def _merged_nodes(groups: Groups, ids: pd.Index, labels: Array, total: Sparse) -> pd.DataFrame:
    outlines = geography.shapes(groups)
    table = pd.DataFrame(groups.table if outlines is None else groups.table.drop(columns=outlines.name))
    if _are_nowhere(groups, labels):
        outlines, table = None, table.drop(columns=["lon", "lat", "pos"], errors="ignore")
    elif "pos" in table:
        table = table.assign(pos=table["pos"].map(convert.as_position))
    grouped = table.groupby(labels)
    nodes = grouped.first().loc[:, grouped.nunique().max() <= 1].set_axis(ids) if len(table.columns) else None
    nodes = pd.DataFrame(index=ids) if nodes is None else nodes
    if "population" in table:
        nodes["population"] = total @ groups.populations("merge")
    if {"lon", "lat"} <= set(table.columns) and (places := geography.locations(groups)) is not None:
        centres = total @ np.nan_to_num(geography.on_sphere(places))
        nodes[["lon", "lat"]] = np.where(centres.any(axis=1, keepdims=True), geography.off_sphere(centres), np.nan)
    if outlines is None:
        return nodes
    import geopandas

    # The age bands of one place share one shape, which need not be joined to itself.
    distinct = ~pd.DataFrame({"label": labels, "shape": list(map(id, groups.table.geometry.to_numpy()))}).duplicated()
    joined = geopandas.GeoDataFrame(geometry=outlines.to_numpy()[distinct]).dissolve(labels[distinct]).geometry
    return geopandas.GeoDataFrame(nodes, geometry=joined.to_numpy(), crs=4326)
