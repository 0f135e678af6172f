"""Groups, and weighted directed layers between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, Sparse, entries, select
from patchnet._support.display import Report
from patchnet.errors import InputError, counted, listing, notify, unknown
from patchnet.graphs.operator import Operator
from patchnet.network import convert

if TYPE_CHECKING:
    import networkx as nx

Kind: TypeAlias = Literal["count", "rate", "transmission"]
NetworkLike: TypeAlias = Union["Network", "nx.Graph"]


@dataclass(frozen=True)
class Layer:
    weights: Operator
    """[target, source]. A stored zero is an edge whose value is 0, as opposed to one with no value."""
    kind: Kind | None = None
    """A count of people, a rate for each person at the source, or a rate for each pair of people."""
    fault: str = ""
    """Why the values cannot be used. Raised on use, so that a column nobody asks for does no harm."""
    summed: bool = False
    """Whether duplicate rows were added up, which suits a flow but not a lag."""


@dataclass(frozen=True, eq=False, repr=False)
class Network(Report):
    """Groups with their attributes, and any number of named layers of edges between them.

    An edge `source -> target` means that the source infects the target, or that people move from the source to
    the target. Matrices are indexed `[target, source]`. Build one with `read_network`, `from_networkx` or
    `from_matrices`; a network never changes, and its methods return new ones.
    """

    _nodes: pd.DataFrame
    _layers: Mapping[str, Layer] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What was guessed, matched, summed or dropped on the way here."""
    credit: str = ""
    _origin: str = ""
    """The files that the node columns came from."""
    _faults: Mapping[str, str] = field(default_factory=dict)
    """Why a node column cannot be read as numbers."""
    _default: str | None = None
    """The layer that a file's weight column became."""

    def __post_init__(self) -> None:
        if not len(self._nodes):
            raise InputError("a network needs at least one group")
        if not self.ids.is_unique:
            raise InputError(f"group ids must be unique; repeated: {listing(self.ids[self.ids.duplicated()].unique())}")

    @staticmethod
    def from_networkx(graph: nx.Graph) -> Network:
        """Each numeric edge attribute becomes a layer; with none, each edge has a `weight` of 1.

        An undirected edge goes both ways, and parallel edges are summed.
        """
        nodes, matrices, summed = convert.from_networkx(graph)
        layers = {
            name: Layer(Operator.of(matrix), fault=convert.fault(name, matrix, nodes.index), summed=summed)
            for name, matrix in matrices.items()
        }
        return Network(nodes, layers)

    @staticmethod
    def from_matrices(nodes: pd.DataFrame | Iterable[Hashable], **layers: Any) -> Network:
        """`nodes` is a (Geo)DataFrame indexed by id, or the ids. Each matrix is `[target, source]`.

        A DataFrame is aligned by its labels; an array or a sparse matrix follows the order of `nodes`.
        """
        table = nodes.copy() if isinstance(nodes, pd.DataFrame) else pd.DataFrame(index=convert.index_of(nodes))
        return Network(table.rename_axis("id")).with_layers(**layers)

    def __len__(self) -> int:
        return len(self._nodes)

    @property
    def ids(self) -> pd.Index:
        return self._nodes.index

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the groups' attributes: a GeoDataFrame if they have shapes."""
        return self._nodes.copy()

    @property
    def layers(self) -> tuple[str, ...]:
        return tuple(self._layers)

    @property
    def edges(self) -> pd.DataFrame:
        """`source`, `target` and a column for each layer, NaN where a layer lacks that edge."""
        matrices = {name: layer.weights.multiply_out(f"listing {name!r}") for name, layer in self._layers.items()}
        return convert.edge_table(matrices, self.ids)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """A frozen networkx graph, built on first use. Call `.copy()` on it to edit it."""
        return convert.to_networkx(self._nodes, self.edges)

    def matrix(self, layer: str | None = None) -> Sparse:
        """A layer as a sparse `[target, source]` matrix."""
        matrix = self._operator(layer).multiply_out(f"the matrix of {layer!r}")
        return select(matrix, matrix.data != 0).sorted_indices()

    def with_layers(self, **layers: Any) -> Network:
        """Add or replace layers, given as in `from_matrices`."""
        added = {name: Layer(Operator.of(convert.aligned(name, value, self.ids))) for name, value in layers.items()}
        return replace(self, _layers={**self._layers, **added})

    def with_nodes(self, **columns: Any) -> Network:
        """Add or replace node columns. A Series or a dict is aligned by id."""
        aligned = {name: self._aligned(value, name) for name, value in columns.items()}
        faults = {name: text for name, text in self._faults.items() if name not in columns}
        return replace(self, _nodes=self._nodes.assign(**aligned), _faults=faults)

    def subnetwork(self, ids: Iterable[Hashable]) -> Network:
        """These groups, in this order, and the edges among them."""
        index = self._positions(ids, "subnetwork")
        layers = {name: replace(layer, weights=layer.weights.take(index)) for name, layer in self._layers.items()}
        return replace(self, _nodes=self._nodes.iloc[index], _layers=layers)

    def merge(self, by: Any, kinds: Mapping[str, Kind] | None = None) -> Network:
        """Merge the groups that share a value of `by`: a node column, a mapping from id, or a function of the id.

        Populations add up and shapes are joined. A layer of counts adds up too; a `"rate"` or `"transmission"`
        layer is averaged by population. `beta`, `alpha` and built layers know their kind; `kinds` names others.
        """
        from patchnet.network.merging import merge

        return merge(self, by, kinds or {})

    def lines(self) -> list[str]:
        def size(weights: Operator) -> str:
            edges = np.count_nonzero(weights.plain_part().data)
            return "kept as factors" if weights.factored else counted(int(edges), "edge")

        return [
            f"Network of {counted(len(self), 'group')}: {listing(self.ids)}",
            f"  node columns: {listing(self._nodes.columns, 12) or 'none'}",
            *(f"  layer {name}: {size(layer.weights)}" for name, layer in self._layers.items()),
            *(f"  note: {note}" for note in self.notes),
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "graph"}

    def _layer_name(self, name: str | None) -> str:
        """Check a layer's name. None stands for `beta`, a file's weight column, `weight` or the only layer."""
        if name is None:
            usual = [each for each in ("beta", self._default, "weight") if each and each in self._layers]
            if usual or len(self._layers) == 1:
                return (usual or list(self._layers))[0]
            raise InputError(f"name the layer to use; this network has: {listing(self._layers, 12) or 'none'}")
        if (found := convert.find(name, self._layers)) is None:
            raise unknown("layer", name, self._layers)
        return found

    def _operator(self, name: str | None) -> Operator:
        layer = self._layers[self._layer_name(name)]
        if layer.fault:
            raise InputError(layer.fault)
        return layer.weights

    def _kind(self, name: str) -> Kind:
        return self._layers[name].kind or ("transmission" if name == "beta" else "rate" if name == "alpha" else "count")

    def _edge_values(self, name: str, edges: Sparse) -> Array:
        """A layer read as a parameter of each stored entry of `edges`."""
        if self._layers[self._layer_name(name)].summed:
            raise InputError(
                f"{name!r} cannot be an edge parameter, because duplicate edges were summed. Give each edge once."
            )
        values = convert.lookup(self._operator(name).multiply_out(f"reading {name!r} by edge"), edges)
        if np.isnan(values).any():
            target, source = (self.ids[side[np.isnan(values).argmax()]] for side in entries(edges)[:2])
            raise InputError(f"the edge {source} -> {target} has no value of {name!r}. Give one for every edge.")
        return values

    def _positions(self, ids: Iterable[Hashable], where: str) -> Array:
        wanted = [ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else list(ids)
        if len(wanted) < 20 and all(each in self.ids for each in wanted):  # far quicker than building an Index
            return np.array([self.ids.get_loc(each) for each in wanted], dtype=int)
        index = self.ids.get_indexer(convert.index_of(wanted))
        if (index < 0).any():
            raise unknown("group", wanted[int(index.argmin())], self.ids, where)
        return index

    def _aligned(self, value: Any, where: str, fill: float | None = None) -> Any:
        """A Series or dict as an array in the order of the groups; anything else as it is."""
        if not isinstance(value, pd.Series | Mapping):
            return value
        index = self._positions(value.keys(), where)
        given = value.to_numpy() if isinstance(value, pd.Series) else np.array(list(value.values()))
        if len(np.unique(index)) < len(index):
            raise InputError(f"{where} gives more than one value for a group. Give each id once.")
        if len(index) == len(self):
            return given[np.argsort(index)]
        if fill is None:
            raise InputError(f"{where} has no value for {listing(self.ids.delete(index))}. Give one for every group.")
        result = np.full(len(self), fill, dtype=float if given.dtype.kind in "iuf" else object)
        result[index] = given
        return result

    def _values(self, value: Any, where: str, fill: float | None = None) -> Array:
        """One finite, non-negative number for each group, from a number, a column name, a mapping or an array."""
        if isinstance(value, str):
            if (column := convert.find(value, self._nodes.columns)) is None:
                raise unknown("node column", value, self._nodes.columns, where)
            if column in self._faults:
                raise InputError(self._faults[column])
            where = f"{where} (column {value!r}{f' of {self._origin}' if self._origin else ''})"
            value = self._nodes[column].to_numpy()
        return convert.amounts(self._aligned(value, where, fill), where, self.ids)

    def _populations(self, purpose: str) -> Array:
        if "population" not in self._nodes.columns:
            raise InputError(
                f"{purpose} needs the groups' sizes, but there is no node column 'population'. Add one, or name "
                f"it with the `population` option when reading. The columns are: {listing(self._nodes, 12) or 'none'}."
            )
        return self._values("population", "population")

    def _with_layer(self, name: str, weights: Operator, kind: Kind, note: str = "") -> Network:
        built = replace(self, _layers={**self._layers, name: Layer(weights, kind)})
        return built._noting(note) if note else built

    def _noting(self, *notes: str) -> Network:
        for note in notes:
            notify(note)
        return replace(self, notes=(*self.notes, *notes))


def as_network(network: NetworkLike) -> Network:
    if isinstance(network, Network):
        return network
    if hasattr(network, "is_directed"):
        return Network.from_networkx(network)
    raise InputError(
        f"expected a Network or a networkx graph, not {type(network).__name__}. "
        "Build one with pn.read_network or pn.Network.from_matrices."
    )
