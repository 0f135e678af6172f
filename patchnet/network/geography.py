"""Where groups are, and flows made from that where none were measured.

Distances are geodesic, in kilometres, on the WGS 84 ellipsoid. Each group is linked only to its nearest others,
so the cost is linear in the number of groups.
"""

from typing import Any

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, ratio
from patchnet.errors import InputError, listing
from patchnet.graphs.operator import Operator
from patchnet.network.convert import from_edges, number
from patchnet.network.core import Network, NetworkLike, as_network


def shapes(network: Network) -> Any:
    """The groups' valid geometries in degrees, as a GeoSeries; None if they have none."""
    nodes = network._nodes
    if getattr(nodes, "active_geometry_name", None) is None or nodes.geometry.isna().all():
        return None
    found = nodes.geometry
    if found.crs is None:
        if (np.abs(found.total_bounds) > [360, 90, 360, 90]).any():
            raise InputError("the shapes are not in degrees and have no coordinate system. Add its .prj or set_crs.")
        found = found.set_crs(4326)
    found = _unwrapped(found.to_crs(4326))
    broken = found.notna() & ~found.is_valid
    if broken.any():
        found = found.copy()
        found[broken] = found[broken].make_valid(method="structure", keep_collapsed=False)
    return found.where(~found.is_empty)


def _unwrapped(found: Any) -> Any:
    """Give a shape whose outline jumps from 179 to -179 longitudes beyond 180, so that it stays in one piece."""
    import shapely

    def eastward(points: Array) -> Array:
        return np.where(points[:, :1] < 0, np.add(points, [360, 0]), points)

    def jumps(shape: Any) -> bool:
        rings = shapely.get_rings(shapely.get_parts(shape))
        steps = (np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings)
        return any(((step > 180) & (step < 359.99)).any() for step in steps)

    wide = found[found.bounds["maxx"] - found.bounds["minx"] > 180]
    for name in (name for name, shape in wide.items() if jumps(shape)):
        found.at[name] = shapely.transform(wide[name], eastward)
    return found


def locations(network: Network) -> Array | None:
    """Each group's (lon, lat), NaN where unknown: the columns of those names, or the centre of its largest part."""
    nodes, result = network._nodes, np.full((len(network), 2), np.nan)
    if {"lon", "lat"} <= set(nodes.columns):
        result = np.column_stack([pd.to_numeric(nodes[name], errors="coerce") for name in ("lon", "lat")]).astype(float)
        if (odd := (np.abs(result) > [360, 90]).any(axis=1)).any():
            raise InputError(f"lon and lat must be degrees, but not so for {listing(network.ids[odd])}. Swapped?")
    if np.isnan(result).any() and (found := shapes(network)) is not None:
        import shapely

        # The centre of all the parts would put the Aleutians, which cross the antimeridian, in the Atlantic.
        parts, owner = shapely.get_parts(found.to_numpy(), return_index=True)
        order = np.argsort(shapely.area(parts), kind="stable")
        centres = np.full_like(result, np.nan)
        centres[owner[order]] = shapely.get_coordinates(shapely.centroid(parts[order]))
        result = np.where(np.isnan(result), centres, result)
    result[np.isnan(result).any(axis=1)] = np.nan
    return None if np.isnan(result).all() else result


def on_sphere(places: Array) -> Array:
    lon, lat = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def off_sphere(vectors: Array) -> Array:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def kilometres(starts: Array, ends: Array) -> Array:
    from pyproj import Geod

    return np.asarray(Geod(ellps="WGS84").inv(*starts.T.tolist(), *ends.T.tolist())[2]) / 1000


def nearest(network: NetworkLike, neighbours: int = 10, *, name: str = "nearest") -> Network:
    """Add a layer with an edge of weight 1 from each group to each of its nearest others."""
    network = as_network(network)
    others, _ = _neighbours(network, neighbours)
    return _with_flows(network, name, others, np.ones(others.shape))


def gravity(
    network: NetworkLike, share: float, *, decay: float = 2.0, neighbours: int = 50, name: str = "flow"
) -> Network:
    """Add a layer in which `share` of each group's people travel, split in proportion to N_target / distance^decay."""
    network = as_network(network)
    people, (others, distance) = network._populations("a gravity layer"), _neighbours(network, neighbours)
    if (distance == 0).any():
        same = network.ids[(distance == 0).any(axis=1)]
        raise InputError(f"gravity is infinite between groups at the same point: {listing(same)}. Merge them first.")
    return _with_travellers(network, name, others, people[others] / distance ** number(decay, "decay"), share)


def radiation(network: NetworkLike, share: float, *, neighbours: int = 50, name: str = "flow") -> Network:
    """Add a layer in which `share` of each group's people travel, split by the radiation model.

    The target's weight is m n / ((m + s)(m + n + s)), for populations m at the source, n at the target and s in
    the other groups nearer to the source (Simini, Gonzalez, Maritan and Barabasi).
    """
    network = as_network(network)
    people, (others, _) = network._populations("a radiation layer"), _neighbours(network, neighbours)
    m, n = people[:, None], people[others]
    s = np.cumsum(n, axis=1) - n
    return _with_travellers(network, name, others, ratio(m * n, (m + s) * (m + n + s)), share)


def borders(network: NetworkLike, *, name: str = "border") -> Network:
    """Add a layer of weight 1, both ways, between groups whose shapes share more than a corner."""
    import shapely

    network = as_network(network)
    if (found := shapes(network)) is None:
        raise InputError("shared borders need polygons. Read the nodes from GeoJSON, a GeoPackage or a shapefile.")
    polygons = found.to_numpy()
    first, second = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    first, second = first[first < second], second[first < second]
    shared = shapely.length(shapely.intersection(polygons[first], polygons[second])) > 0
    matrix = from_edges(first[shared], second[shared], np.ones(shared.sum()), len(network))
    note = f"{name}: no shape, and so no border, for {listing(found.index[found.isna()])}" if found.isna().any() else ""
    return network._with_layer(name, Operator.of(matrix + matrix.T), "count", note)


def _neighbours(network: Network, count: int) -> tuple[Array, Array]:
    """For each group, its nearest others and their distances, nearest first."""
    from scipy.spatial import KDTree

    if number(count, "neighbours", positive=True) % 1:
        raise InputError(f"neighbours is {count}; it must be a whole number")
    count = min(int(count), len(network) - 1)
    places = locations(network)
    if places is None or np.isnan(places).any():
        missing = network.ids if places is None else network.ids[np.isnan(places[:, 0])]
        raise InputError(f"distances need a location for {listing(missing)}. Add lon and lat columns, or shapes.")
    points, own = on_sphere(places), np.arange(len(network))[:, None]
    # A few spare candidates, because the sphere and the ellipsoid can order near ties differently.
    others = KDTree(points).query(points, range(1, min(count + 5, len(network)) + 1))[1]
    starts = np.repeat(places, others.shape[1], axis=0)
    distance = np.where(others == own, np.inf, kilometres(starts, places[others.ravel()]).reshape(others.shape))
    order = np.argsort(distance, axis=1, kind="stable")[:, :count]
    return others[own, order], distance[own, order]


def _with_travellers(network: Network, name: str, others: Array, pull: Array, share: float) -> Network:
    travellers = number(share, "share", most=1) * network._populations(name)[:, None]
    return _with_flows(network, name, others, travellers * ratio(pull, pull.sum(axis=1, keepdims=True)))


def _with_flows(network: Network, name: str, others: Array, flows: Array) -> Network:
    sources = np.repeat(np.arange(len(network)), others.shape[1])
    matrix = from_edges(sources, others.ravel(), flows.ravel(), len(network))
    return network._with_layer(name, Operator.of(matrix), "count")
