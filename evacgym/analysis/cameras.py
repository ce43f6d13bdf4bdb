"""Where to put cameras: the method of Lavalle-Rivera et al. (2023), section 5.5."""

import networkx as nx
import numpy as np
from jaxtyping import Float

from evacgym.building.graph import Graph
from evacgym.core.errors import InputError
from evacgym.scenario.load import ScenarioLike, load_scenario

_MOST_WORK = 10**8  # nodes times edges


def place_cameras(scenario: ScenarioLike) -> list[int | str]:
    """Choose nodes for cameras, as Lavalle-Rivera et al. (2023) do.

    Each goes to the node on most routes of fewest edges, of those that no camera sees yet. A node on no route but its
    own gets none. Ties go to the earlier node in the building's file.

    Args:
        scenario: Anything that `load_scenario` takes.

    Returns:
        The ids of the nodes in order of placement, as `sightings.cameras` takes them.
    """
    graph = load_scenario(scenario).building.graph
    if graph.nodes * graph.edges > _MOST_WORK:
        raise InputError(
            f"{graph.nodes:,} nodes and {graph.edges:,} edges are too many to place cameras in: "
            f"their product may be {_MOST_WORK:,}; take a floor or a wing at a time"
        )
    centrality, cameras = betweenness(graph), []
    wanted = centrality > 0
    for node in np.argsort(-centrality, kind="stable"):
        if wanted[node]:
            cameras.append(graph.ids[node])
            wanted[graph.sight[[node]].indices] = False
    return cameras


def betweenness(graph: Graph) -> Float[np.ndarray, " nodes"]:
    """How many routes of fewest edges pass through each node, over all pairs of ends; equal routes share a pair."""
    # Arcs leave an exit from a copy of it that no arc enters, so that no route passes through one.
    from_exit = graph.is_exit[graph.tail]
    network = nx.DiGraph(zip((graph.tail + graph.nodes * from_exit).tolist(), graph.head.tolist(), strict=True))
    found = nx.betweenness_centrality(network, normalized=False)
    both_ways = np.array([found[node] for node in range(graph.nodes)])
    # That adds a trip from each exit to a neighbour and straight back.
    doors = from_exit & ~graph.is_exit[graph.head]
    np.subtract.at(both_ways, graph.head[doors], 1 / np.bincount(graph.tail[doors])[graph.tail[doors]])
    return np.round(both_ways / 2, 6)  # so that rounding breaks no tie
