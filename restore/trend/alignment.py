"""Lining a user's values, weights and exposure up with the nodes of a graph, and giving results back alike."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ..core import checks
from ..core.checks import is_instance
from ..core.text import list_names
from ..core.types import Array
from ..graphs.convert import as_network, is_map
from ..graphs.network import Network


class Alignment:
    """Where each of the user's values sits in the graph."""

    def __init__(self, values: Any, graph: Any, network: Network | None = None) -> None:
        self._values, self._graph = values, graph
        self._size = len(_numbers(values, "values"))
        self._labels = _labels_of(values)
        self.network = network or self._network()
        self._nodes = self._locate(self._labels, self._size, "values")
        self._is_unlabelled = self._labels is None and isinstance(self.network.nodes, range)

    def reorder(self, entries: NDArray[np.intp]) -> None:
        """Make a series run through the values' entries in this order."""
        self.network = Network.chain([self.network.nodes[entry] for entry in entries.tolist()])
        self._nodes = np.argsort(entries)

    def _network(self) -> Network:
        graph, labels = self._graph, self._labels
        if graph is None:
            return Network.chain(range(self._size) if labels is None else labels)
        network = as_network(graph, range(self._size) if labels is None else labels)
        if not scipy.sparse.issparse(graph) or labels is None:
            return network
        if isinstance(self._values, Mapping) and all(label in network.nodes for label in labels):
            return network
        self._check_size(self._size, len(network.nodes), "values")
        return Network(labels, network.edges, network.weights)  # A matrix has no labels but the values'.

    def _locate(self, labels: list[Hashable] | None, size: int, name: str) -> NDArray[np.intp]:
        """Return the node of each entry."""
        nodes = self.network.nodes
        if labels is None and is_map(self._graph) and size == len(self._graph):
            labels = self._graph.index.tolist()
        if labels is None or labels == nodes:
            self._check_size(size, len(nodes), name)
            return np.arange(size)
        position = {node: index for index, node in enumerate(nodes)}
        if unknown := [repr(label) for label in labels if label not in position]:
            raise ValueError(
                f"{name} has labels that are not nodes of the graph: {list_names(unknown, 5)}; the nodes are "
                f"{list_names([repr(node) for node in nodes[:4]], 3)}. An array is taken in the nodes' order"
            )
        return np.array([position[label] for label in labels], dtype=np.intp)

    @staticmethod
    def _check_size(size: int, nodes: int, name: str) -> None:
        if size != nodes:
            raise ValueError(f"{name} has {size} entries, but the graph has {nodes} nodes")

    def gather(self, data: Any, name: str) -> Array:
        """Return one number for each node, NaN where ``data`` has none. Plain arrays follow the values."""
        numbers, labels = _numbers(data, name, allow_scalar=True), _labels_of(data)
        if numbers.ndim == 0:
            return np.full(len(self.network.nodes), float(numbers))
        if labels is not None and labels != self._labels and not self._is_unlabelled:
            nodes = self._locate(labels, len(numbers), name)
        elif len(numbers) != self._size:
            raise ValueError(f"{name} has {len(numbers)} entries, but values has {self._size}")
        elif isinstance(data, Mapping) and self._is_unlabelled:
            # A dict's keys must be the positions. A Series is taken in its order, whatever its index.
            nodes = self._locate(labels, len(numbers), name)
        else:
            nodes = self._nodes
        gathered = np.full(len(self.network.nodes), np.nan)
        known = ~np.isnan(numbers)
        gathered[nodes[known]] = numbers[known]
        conflicts = nodes[known & (gathered[nodes] != numbers)]
        if conflicts.size:
            raise ValueError(
                f"{name} has different entries for {self.network.nodes[conflicts[0]]!r}; rows with the same "
                "label are one node, so make the labels unique if they are not"
            )
        return gathered

    def entries(self, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
        """Where these points of a series stand among the values."""
        return np.argsort(self._nodes)[nodes]

    def scatter(self, per_node: NDArray[Any]) -> Any:
        """Return results in the form of the values. Nodes that labelled values left out come after them."""
        if self._labels is None:
            return per_node[self._nodes]
        absent = np.ones(len(per_node), dtype=bool)
        absent[self._nodes] = False
        entries = np.concatenate([per_node[self._nodes], per_node[absent]])
        more = [self.network.nodes[node] for node in np.flatnonzero(absent).tolist()]
        if isinstance(self._values, Mapping):
            return dict(zip([*self._labels, *more], entries.tolist(), strict=True))
        import pandas as pd

        index = self._values.index
        if more:
            index = index.append(pd.Index(more, tupleize_cols=index.nlevels > 1)).set_names(index.names)
        return pd.Series(entries, index=index, name=self._values.name)


def _labels_of(data: Any) -> list[Hashable] | None:
    if isinstance(data, Mapping):
        return list(data)
    return data.index.tolist() if is_instance(data, "pandas", "Series") else None


def _numbers(data: Any, name: str, *, allow_scalar: bool = False) -> Array:
    if is_instance(data, "pandas", "Series"):
        is_plain = isinstance(data.dtype, np.dtype) and data.dtype != object  # Others may hold pandas.NA.
        data = data.to_numpy() if is_plain else data.astype(object).where(data.notna(), None).tolist()
    if isinstance(data, Mapping):
        data = list(data.values())
    if isinstance(data, Sequence) and not isinstance(data, str):
        data = [np.nan if entry is None else entry for entry in data]
    numbers = checks.real_array(data, name, allow_nan=True)
    if numbers.ndim > 1 or not (numbers.ndim or allow_scalar):
        raise ValueError(f"{name} must hold one number for each node, but its shape is {numbers.shape}")
    return numbers
