"""Positions for nodes that have none. They serve pictures only: sight is never derived from them."""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from evacgym.building.graph import Graph

_PIVOTS = 40
_REFINED_UP_TO = 400  # nodes; a pass of the refinement costs their square


def lay_out(graph: Graph, given: Float[np.ndarray, "nodes 2"]) -> Float[np.ndarray, "nodes 2"]:
    """`given`, with its rows of NaN filled in. Where all are, distances on the page follow walking times."""
    known = np.isfinite(given).all(axis=1)
    if known.all():
        return given
    links = _links(graph)
    if len(np.unique(given[known], axis=0)) > 1:
        return _between(links, given, known)
    points = _scaled(links) + _spread(graph.nodes) * np.median(links.data) / 2
    return _refined(points, dijkstra(links)) if graph.nodes <= _REFINED_UP_TO else points


def _links(graph: Graph) -> sparse.csr_array:
    """Walking times, with separate parts of the building chained together."""
    shape, times = (graph.nodes, graph.nodes), graph.time / 1000
    times = np.clip(times, np.median(times) / 2, np.median(times) * 4)  # or one long walk would crush the rest
    links = sparse.csr_array((times, (graph.tail, graph.head)), shape=shape)
    _, firsts = np.unique(connected_components(links)[1], return_index=True)
    chain = sparse.csr_array((np.full(len(firsts) - 1, 2 * times.max()), (firsts[:-1], firsts[1:])), shape=shape)
    return sparse.csr_array(links + chain + chain.T)


def _between(links: sparse.csr_array, given: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each missing node near the mean of its neighbours (Tutte, "How to draw a graph")."""
    missing, points = np.flatnonzero(~known), given.copy()
    rows = sparse.csr_array(laplacian((links > 0).astype(float)))[missing]
    means = spsolve(rows[:, missing].tocsc(), -rows[:, np.flatnonzero(known)] @ given[known])
    order = np.lexsort(means.round(6).T)  # nodes that share a mean take steps that follow each other
    step = np.ptp(given[known], axis=0).max() / np.sqrt(len(given)) / 3
    points[missing[order]] = means[order] + _spread(len(missing)) * step
    return points


def _scaled(links: sparse.csr_array) -> np.ndarray:
    """Pivot MDS (Brandes and Pich, "Eigensolver methods for progressive multidimensional scaling of large data")."""
    rows = [dijkstra(links, indices=0)]
    for _ in range(min(_PIVOTS, links.shape[0]) - 1):
        rows.append(dijkstra(links, indices=np.min(rows, axis=0).argmax()))
    squares = np.square(rows).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = axes[:, :2] * np.sqrt(weights[:2])
    return points * np.max(rows) / np.ptp(points[:, 0])


def _refined(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Stress majorization (Gansner, Koren and North, "Graph drawing by stress majorization")."""
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(laplacian(weights), hermitian=True)
    for _ in range(60):
        apart = np.hypot(*(points.T[:, :, None] - points.T[:, None]))
        points = inverse @ (laplacian(weights * distances / np.maximum(apart, 1e-9)) @ points)
    return points


def _spread(count: int) -> np.ndarray:
    """Unit steps a golden angle apart, which part nodes that the graph cannot tell from each other."""
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.cos(angles), np.sin(angles)])
