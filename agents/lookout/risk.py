"""The risk of each move, for one person who goes on to act on every later sighting and meets no queue.

Value iteration over (situation, node), where a situation `i` is the last sighting and its age. For a move from v to u
that takes `d` seconds,

    Q(i, move) = hit(i, move) + haste·lost(move) + clear(i, move)·E[V(i after d seconds, u)]
    V(i, v) = min of Q over the moves from v, and 0 at an exit

`hit` is the chance of being alive at v now, and a casualty on the way or on arrival. So a threat that stays for five
seconds is counted once, and V leaves out the cases in which its node is deadly already. `clear` is the chance of
getting through, given that u is safe on arrival. `lost` is the seconds by which the move delays the way out.

With a sighting every second and moves of one second this is the joint optimum. Otherwise it forgets what having
survived says about the threat's place, and so counts twice a few who would be hit twice.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from evacgym.building.graph import Graph

from .belief import Situations, ThreatModel

FARTHEST = 300  # seconds that the risks look ahead
_SETTLED = 1e-5  # the largest change in any risk at which the iteration stops


class Moves(NamedTuple):
    """A second's stay at each node, and then each arc."""

    tail: Int[np.ndarray, " moves"]
    head: Int[np.ndarray, " moves"]
    seconds: Int[np.ndarray, " moves"]
    options: Int[np.ndarray, "actions nodes"]  # each node's moves, filled out with its stay

    @classmethod
    def of(cls, graph: Graph, speed: float) -> "Moves":
        nodes = np.arange(graph.nodes)
        return cls(
            np.concatenate([nodes, graph.tail]),
            np.concatenate([nodes, graph.head]),
            np.concatenate([np.ones_like(nodes), graph.walk(speed)]),
            np.where(graph.arcs.T >= 0, graph.nodes + graph.arcs.T, nodes),
        )

    def least(self, risks: Float[np.ndarray, "rows moves"]) -> Float[np.ndarray, "rows nodes"]:
        """The risk of each node's best move."""
        return np.ascontiguousarray(risks.T)[self.options].min(axis=0).T


def solve_risks(
    graph: Graph, moves: Moves, model: ThreatModel, situations: Situations, seconds: int, haste: float
) -> Float[np.ndarray, "situations moves"]:
    """Q, looking `seconds` ahead."""
    nodes = graph.nodes
    alive, through, safe_there = (situations.belief @ chances for chances in _chances(graph, moves, model))
    way_out = graph.seconds_out(moves.seconds[nodes:])
    lost = moves.seconds + way_out[moves.head] - way_out[moves.tail]
    cost = alive * (1 + haste * lost).astype(np.float32) - through
    clear = through / np.maximum(safe_there, 1e-9) * ~graph.is_exit[moves.head]
    shut = graph.is_exit[moves.tail] | (graph.capacity[moves.head] == 0)
    cost[:, shut], clear[:, shut] = np.where(moves.tail == moves.head, 0, np.inf)[shut], 0

    # The values expected 1, 2, ... seconds ahead, side by side.
    ahead = np.zeros((len(cost), moves.seconds.max() * nodes), np.float32)
    arrival = (moves.seconds - 1) * nodes + moves.head
    for _ in range(seconds):
        risks = cost + clear * ahead.take(arrival, axis=1)
        before, ahead = ahead, situations.steps @ np.hstack([moves.least(risks), ahead[:, :-nodes]])
        if np.abs(np.subtract(ahead, before, out=before), out=before).max() < _SETTLED:
            break
    return risks


def _chances(graph: Graph, moves: Moves, model: ThreatModel) -> tuple[Float[np.ndarray, "states moves"], ...]:
    """Of being safe at a move's start; all through it, arrival included; and at its end."""
    safe = (~model.deadly | graph.is_exit).astype(np.float32)
    edge = np.concatenate([np.full(graph.nodes, -2), np.arange(len(graph.tail)) >> 1])
    on_the_way = safe[:, moves.tail] * (model.edge[:, None] != edge)
    through = there = safe[:, moves.head]
    for second in range(moves.seconds.max()):
        through = np.where(second < moves.seconds, on_the_way * (model.steps @ through), through)
        there = np.where(second < moves.seconds, model.steps @ there, there)
    return safe[:, moves.tail], through, there
