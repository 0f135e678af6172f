"""Where groups are. Distances are geodesic, in kilometres, on the WGS 84 ellipsoid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, Sparse
from patchnet.errors import InputError, listing
from patchnet.network.convert import as_position
from patchnet.network.groups import Groups

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from shapely import Geometry


def shapes(groups: Groups) -> GeoSeries | None:
    """The groups' valid geometries in degrees, as a GeoSeries; None if they have none."""
    nodes = groups.table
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


def _unwrapped(found: GeoSeries) -> GeoSeries:
    """Give a shape whose outline jumps from 179 to -179 longitudes beyond 180, so that it stays in one piece."""
    import shapely

    def eastward(points: Array) -> Array:
        return np.where(points[:, :1] < 0, np.add(points, [360, 0]), points)

    def jumps(shape: Geometry) -> bool:
        rings = shapely.get_rings(shapely.get_parts(shape))
        steps = (np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings)
        return any(((step > 180) & (step < 359.99)).any() for step in steps)

    wide = found[found.bounds["maxx"] - found.bounds["minx"] > 180]
    for name in (name for name, shape in wide.items() if jumps(shape)):
        found.at[name] = shapely.transform(wide[name], eastward)
    return found


def locations(groups: Groups) -> Array | None:
    """Each group's (lon, lat), NaN where unknown: the columns of those names, or the centre of its largest part."""
    nodes, result = groups.table, np.full((len(groups), 2), np.nan)
    if {"lon", "lat"} <= set(nodes.columns):
        result = np.column_stack([pd.to_numeric(nodes[name], errors="coerce") for name in ("lon", "lat")]).astype(float)
        if (odd := (np.abs(result) > [360, 90]).any(axis=1)).any():
            raise InputError(f"lon and lat must be degrees, but not so for {listing(groups.ids[odd])}. Swapped?")
    if np.isnan(result).any() and (found := shapes(groups)) is not None:
        import shapely

        # The centre of all the parts would put the Aleutians, which cross the antimeridian, in the Atlantic.
        parts, owner = shapely.get_parts(found.to_numpy(), return_index=True)
        order = np.argsort(shapely.area(parts), kind="stable")
        centres = np.full_like(result, np.nan)
        centres[owner[order]] = shapely.get_coordinates(shapely.centroid(parts[order]))
        result = np.where(np.isnan(result), centres, result)
    result[np.isnan(result).any(axis=1)] = np.nan
    return None if np.isnan(result).all() else result


def positions(groups: Groups) -> Array | None:
    """Each group's (x, y) in a drawing, from the column `pos` as networkx has it; NaN where unknown."""
    if "pos" not in groups.columns:
        return None
    found = np.array([as_position(each) or (np.nan, np.nan) for each in groups.table["pos"]])
    return None if np.isnan(found).all() else found


def on_sphere(places: Array) -> Array:
    lon, lat = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def near_neighbours(vectors: Array, edges: Sparse | None) -> Array:
    """Points on the sphere, with each unknown one put among those that it has edges with, or else in the middle."""
    vectors = vectors.copy()
    while edges is not None and (unknown := np.isnan(vectors[:, 0])).any():
        known = np.nan_to_num(vectors)
        pull = edges @ known + edges.T @ known
        length = np.linalg.norm(pull, axis=1)
        if not (placed := unknown & (length > 0)).any():
            break
        vectors[placed] = pull[placed] / length[placed, None]
    return np.where(np.isnan(vectors), np.nanmean(vectors, axis=0), vectors)


def off_sphere(vectors: Array) -> Array:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def kilometres(starts: Array, ends: Array) -> Array:
    from pyproj import Geod

    return np.asarray(Geod(ellps="WGS84").inv(*starts.T.tolist(), *ends.T.tolist())[2]) / 1000
