"""Where to draw each group: a projection chosen from the data, or a graph layout where there is no geography."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import shapely
from pyproj import Proj

from patchnet._support.arrays import Array
from patchnet.errors import counted, listing, notify
from patchnet.network import geography
from patchnet.network.core import Network, groups_of, layers_of

Projection = Callable[[Array], Array]
Box = tuple[int, int, int, int]
_MOST_GUIDES = 20_000
_MAINLAND = "+proj=aea +lat_1=29.5 +lat_2=45.5 +lat_0=37.5 +lon_0=-96"
# (west, east, south, north) in degrees east of Greenwich; the inset's projection, scale, and place in metres.
_MAINLAND_BOX = (234, 294, 24, 50)
_INSETS = (
    ((170, 231, 50, 72), "+proj=aea +lat_1=55 +lat_2=65 +lat_0=60 +lon_0=-154", 0.35, (-1.80e6, -1.15e6)),
    ((180, 206, 18, 29), "+proj=aea +lat_1=8 +lat_2=18 +lat_0=20.5 +lon_0=-157", 1.0, (-0.80e6, -1.25e6)),
    ((291, 296, 17, 19), "+proj=aea +lat_1=8 +lat_2=18 +lat_0=18.2 +lon_0=-66", 1.5, (2.05e6, -1.25e6)),
)


@dataclass(frozen=True)
class Atlas:
    points: Array
    """[group, 2] on the page; NaN for a group that cannot be drawn."""
    shapes: Array
    """Each group's polygon on the page, or None if it is drawn as a point."""
    sizes: Array
    """Each point's area, relative to the largest."""
    ranking: Array
    """The groups that can be drawn, from the most worth naming: by population, then by their edges' weight."""
    project: Projection | None = None
    """From degrees to the page; None for a graph layout."""
    guides: list[Array] = field(default_factory=list)
    """Faint lines: the graticule of a world map, or the edges of a graph layout."""
    world: Array | None = None
    """On a map of the whole world, each group's (lon, lat)."""
    centre: Array | None = None
    """On a map of a region, the direction from the Earth's centre to the map's."""
    insets: tuple[Box, ...] = ()
    """The remote parts of the United States that are drawn beside the mainland."""

    def covers(self, places: Array) -> Array:
        """Whether the projection is fit for each (lon, lat)."""
        if self.insets:
            return np.any([_inside(places, box) for box in (_MAINLAND_BOX, *self.insets)], axis=0)
        if self.centre is None:
            return np.ones(len(places), dtype=bool)
        return geography.on_sphere(places) @ self.centre > 0

    @property
    def most_labels(self) -> int:
        """Every group where they are few, and otherwise enough to find one's way."""
        return 30 if len(self.points) <= 30 else 8 if len(self.polygons) else 12

    @cached_property
    def polygons(self) -> Array:
        return np.flatnonzero(~shapely.is_missing(self.shapes))

    @cached_property
    def dots(self) -> Array:
        """The groups drawn as points, largest first so that none is hidden."""
        index = np.flatnonzero(shapely.is_missing(self.shapes) & ~np.isnan(self.points[:, 0]))
        return index[np.argsort(-self.sizes[index], kind="stable")]

    @cached_property
    def rings(self) -> list[list[Array]]:
        """The outlines of each of `polygons`."""
        return outlines(self.shapes[self.polygons])

    @cached_property
    def bounds(self) -> Array:
        """(left, bottom, right, top), with a margin."""
        every = np.vstack([shapely.get_coordinates(self.shapes), self.points[self.dots], *self.guides])
        low, high = every.min(axis=0), every.max(axis=0)
        extent = (high - low).max() or 1.0
        tight = len(self.polygons) or len(self.dots) > 500 or self.world is not None
        margin = extent * (0.015 if tight else 0.08 if len(self.dots) > 12 else 0.22)
        margin = np.maximum(margin, (0.4 * extent - (high - low)) / 2)
        return np.r_[low - margin, high + margin]

    @property
    def aspect(self) -> float:
        left, bottom, right, top = self.bounds
        return float((top - bottom) / (right - left))


def outlines(shapes: Array) -> list[list[Array]]:
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    result: list[list[Array]] = [[] for _ in shapes]
    for ring, owner in zip(rings, owners[part_of]):
        result[owner].append(shapely.get_coordinates(ring))
    return result


_made: WeakKeyDictionary[Network, Atlas] = WeakKeyDictionary()


def atlas_of(network: Network, announce: bool = True) -> Atlas:
    """A figure announces the groups that it cannot draw properly once, however many panels it has."""
    if network not in _made:
        _made[network] = _make(network)
    if announce and (lacking := shortcomings(_made[network], network.ids)):
        notify(lacking)
    return _made[network]


def shortcomings(atlas: Atlas, names: Array | pd.Index, listed: Callable[..., str] = listing) -> str:
    remarks = []
    if (lost := np.isnan(atlas.points[:, 0])).any():
        remarks.append(f"{counted(lost.sum(), 'group')} not on the map, for lack of a location: {listed(names[lost])}")
    if len(atlas.polygons) and len(atlas.dots):
        remarks.append(f"drawn as points, for lack of a shape: {listed(names[atlas.dots])}")
    return "; ".join(remarks)


def _make(network: Network) -> Atlas:
    groups = groups_of(network)
    sizes = np.full(len(network), 0.35 if len(network) > 12 else 1.0)
    if (people := np.nan_to_num(np.array(groups.table.get("population", 0), dtype=float))).any():
        sizes = people / people.max()
    ranking = np.lexsort((-_outflow(network), -sizes))
    places, shapes = geography.locations(groups), np.full(len(network), None, dtype=object)
    if places is None:
        points, edges = _layout(network)
        return Atlas(points, shapes, sizes, ranking[~np.isnan(points[ranking, 0])], None, edges)

    known = ~np.isnan(places[:, 0])
    project, centre, insets = _projection(places[known])
    whole_world = centre is None
    points = np.full_like(places, np.nan)
    points[known] = project(places[known])
    if (found := geography.shapes(groups)) is not None:
        shapes = project_shapes(found.to_numpy(), project, whole_world)
    if not whole_world:
        return Atlas(points, shapes, sizes, ranking[known[ranking]], project, centre=centre, insets=insets)
    graticule = [project(line) for line in _graticule(places)]
    return Atlas(points, shapes, sizes, ranking[known[ranking]], project, graticule, places)


def _outflow(network: Network) -> Array:
    """In the first layer that can be used."""
    usable = (layer.weights.column_sums() for layer in layers_of(network).by_name.values() if not layer.fault)
    return next(usable, np.zeros(len(network)))


def project_shapes(shapes: Array, project: Projection, whole_world: bool = False) -> Array:
    shapes = shapes.copy()
    shapes[shapely.get_dimensions(shapes) != 2] = None
    for at in np.flatnonzero(shapely.bounds(shapes)[:, 2] > 180) if whole_world else ():
        halves = (shapely.clip_by_rect(shapes[at], west, -90, west + 360, 90) for west in (-180, 180))
        shapes[at] = shapely.union(next(halves), shapely.transform(next(halves), lambda points: points - [360, 0]))
    return shapely.transform(shapely.segmentize(shapes, 2), project)


def _using(definition: str) -> Projection:
    projection = Proj(f"{definition} +ellps=WGS84")
    return lambda places: np.column_stack(projection(places[:, 0].tolist(), places[:, 1].tolist())).reshape(-1, 2)


def _inside(places: Array, box: Box) -> Array:
    east = places[:, 0] % 360
    return (east >= box[0]) & (east <= box[1]) & (places[:, 1] >= box[2]) & (places[:, 1] <= box[3])


def _projection(places: Array) -> tuple[Projection, Array | None, tuple[Box, ...]]:
    """An equal-area projection for these places, its centre unless it shows the whole world, and its insets."""
    in_insets = [_inside(places, box) for box, *_ in _INSETS]
    mainland, remote = _inside(places, _MAINLAND_BOX), np.any(in_insets, axis=0)
    vectors = geography.on_sphere(places)
    middle = (vectors.min(axis=0) + vectors.max(axis=0)) / 2
    if (mainland | remote).all() and mainland.mean() >= 0.5:
        if remote.any():
            return _with_insets, middle, tuple(box for (box, *_), used in zip(_INSETS, in_insets) if used.any())
        if np.ptp(places[:, 0]) > 40:
            return _using(_MAINLAND), middle, ()
    if (vectors @ middle).min() > 0.5 * np.linalg.norm(middle) > 0:  # all within 60 degrees of one point
        lon, lat = geography.off_sphere(middle[None])[0]
        return _using(f"+proj=laea +lon_0={lon} +lat_0={lat}"), middle, ()
    return _using("+proj=eqearth"), None, ()


def _with_insets(places: Array) -> Array:
    points = _using(_MAINLAND)(places)
    for box, definition, scale, shift in _INSETS:
        inside = _inside(places, box)
        points[inside] = _using(definition)(places[inside]) * scale + shift
    return points


def _graticule(places: Array) -> list[Array]:
    south, north = 30 * np.floor(np.nanmin(places[:, 1]) / 30), 30 * np.ceil(np.nanmax(places[:, 1]) / 30)
    meridians = [np.c_[np.full(61, lon), np.linspace(south, north, 61)] for lon in range(-180, 181, 60)]
    return meridians + [np.array([[-180, lat], [180, lat]]) for lat in np.arange(south, north + 1, 30)]


def _layout(network: Network) -> tuple[Array, list[Array]]:
    """Their `pos`; or a circle for a few groups, springs for a sparse graph of hundreds, and otherwise a grid."""
    size, index = len(network), np.arange(len(network))
    usable = [layer.weights for layer in layers_of(network).by_name.values() if not layer.fault]
    pattern: Any = sum(abs(each.multiply_out()) > 0 for each in usable) if usable and size <= 1000 else None
    if (given := geography.positions(groups_of(network))) is not None:
        points = given
    elif size <= 12:
        points = np.c_[-np.cos(2 * np.pi * index / size), np.sin(2 * np.pi * index / size)]
    elif pattern is not None and size < pattern.nnz < min(20, size / 3) * size:
        import networkx as nx

        graph = nx.from_scipy_sparse_array(pattern + pattern.T)
        tidy = size <= 150 and nx.is_connected(graph)
        found = nx.kamada_kawai_layout(graph, weight=None) if tidy else nx.spring_layout(graph, weight=None, seed=0)
        points = np.array([found[at] for at in index])
    else:
        rows, columns = np.divmod(index, int(np.ceil(np.sqrt(1.6 * size))))
        return np.c_[columns, -rows].astype(float), []
    if pattern is None or pattern.nnz > _MOST_GUIDES:
        return points, []
    edges = points[np.column_stack(pattern.nonzero())]
    return points, list(edges[np.isfinite(edges).all(axis=(1, 2))])
