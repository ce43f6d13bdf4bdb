"""Random planar graphs of the density on which Mazumdar et al. test BB_Evac. Their times and capacities are ours."""

import itertools

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

from evacgym.building.model import Building


def mesh(seed: int, nodes: int) -> Building:
    """A spanning tree of a triangulation, and more of its edges up to 1.35 to 1.75 a node, and 2 to 6 exits."""
    rng = np.random.default_rng([seed, nodes])
    points = rng.random((nodes, 2)) * 4 * nodes**0.5  # so that an edge takes about 4 s
    triangles, whole = Delaunay(points), nx.Graph()
    for a, b in (pair for corners in triangles.simplices.tolist() for pair in itertools.combinations(corners, 2)):
        whole.add_edge(a, b, weight=float(np.linalg.norm(points[a] - points[b])))
    kept = nx.minimum_spanning_tree(whole)
    spare = sorted(nx.difference(whole, kept).edges)
    kept.add_edges_from(rng.permutation(spare)[: round(rng.uniform(1.35, 1.75) * nodes) - nodes + 1].tolist())
    exits = rng.permutation(np.unique(triangles.convex_hull))[: rng.integers(2, 7)]
    return Building.model_validate(
        {
            "name": f"mesh-{seed}",
            "nodes": [
                {"id": node, "kind": "exit" if node in exits else "hall", "capacity": 100, "x": x, "y": y}
                for node, (x, y) in enumerate(points.tolist())
            ],
            "edges": [
                {"source": a, "target": b, "time": np.ceil(whole[a][b]["weight"]), "flow": int(rng.integers(1, 6))}
                for a, b in sorted(kept.edges)
            ],
        }
    )
