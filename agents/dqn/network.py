"""A graph network that scores staying at each node and taking each of its edges, in any building."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import MessagePassing

from evacgym.envs.bridges.pyg import to_pyg
from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Observation

MASKED = -1e4  # the logit of an action that a node does not have


class Scales(nn.Module):
    """Each feature squashed at several scales, so that one second and one minute both show."""

    def __init__(self, features: int, width: int, scales: tuple[float, ...]) -> None:
        super().__init__()
        self.scales, self.linear = scales, nn.Linear(features * len(scales), width)

    def forward(self, features: Tensor) -> Tensor:
        return self.linear(torch.cat([features / scale for scale in self.scales], dim=1).tanh_())


class Layer(MessagePassing):
    """Each node hears from its neighbours, through their edges, and from the building as a whole."""

    def __init__(self, width: int) -> None:
        super().__init__(aggr="sum")
        self.norm, self.send, self.whole = nn.LayerNorm(width), nn.Linear(width, width), nn.Linear(width, width)
        self.mix, self.out = nn.Linear(2 * width, width), nn.Linear(width, width)

    def forward(self, h: Tensor, edge_index: Tensor, edges: Tensor, share: Float[Tensor, "graphs 1 nodes"]) -> Tensor:
        x = self.norm(h)
        heard = self.propagate(edge_index, x=self.send(x), edges=edges)
        by_graph = len(share), -1, h.shape[1]
        mixed = self.mix(torch.cat([x, heard], dim=1)).view(by_graph) + self.whole(share @ x.view(by_graph))
        return h + self.out(mixed.relu_().view_as(h))

    def message(self, x_j: Tensor, edges: Tensor) -> Tensor:
        return (x_j + edges).relu_()


class QNetwork(nn.Module):
    """Gives logits: Q runs from the worst return, at −∞, to the best, at +∞.

    It is not told which node is the agent's own. One pass values every node's actions for someone standing there.
    """

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.nodes = Scales(len(NODE_FEATURES), width, (2, 8, 40))
        self.edges = Scales(2 * len(EDGE_FEATURES), width, (2, 10))
        self.clock = Scales(len(GLOBAL_FEATURES), width, (2, 8, 40, 200))
        self.embed = nn.Linear(width, width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(layers))
        self.norm, self.tail, self.head = nn.LayerNorm(width), nn.Linear(width, width), nn.Linear(width, width)
        self.stay = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.go = nn.Linear(width, 1)
        nn.init.constant_(self.stay[-1].bias, 1.5)  # most people survive

    def forward(self, graphs: Batch, actions: int) -> Float[Tensor, "graphs nodes actions"]:
        count, (tail, head) = len(graphs.u), graphs.edge_index
        real = graphs.node_mask.view(count, 1, -1)
        share = real / real.sum(dim=2, keepdim=True)
        oncoming = graphs.edge_attr.unflatten(0, (-1, 2)).flip(1).flatten(0, 1)
        edges = self.edges(torch.cat([graphs.edge_attr, oncoming], dim=1))
        h = self.nodes(graphs.x).unflatten(0, (count, -1)) + self.clock(graphs.u)[:, None]
        h = self.embed(h.relu_().flatten(0, 1))
        for layer in self.layers:
            h = layer(h, graphs.edge_index, edges, share)
        h = self.norm(h)

        # An edge is scored against staying, which the choice turns on.
        stay = self.stay(h).flatten()
        move = self.tail(h).index_select(0, tail) + self.head(h).index_select(0, head) + edges
        logits = torch.full((len(h), actions), MASKED, device=h.device)
        logits[:, 0] = stay
        logits[tail, graphs.edge_action] = stay[tail] + self.go(move.relu_()).flatten()
        return logits.unflatten(0, (count, -1))

    def logits(self, observation: Observation) -> Float[Tensor, "graphs nodes actions"]:
        return self(to_pyg(observation, self.go.weight.device), observation["action_mask"].shape[-1])

    @torch.no_grad()
    def advise(self, observation: Observation) -> np.ndarray:
        """The best action at every node, for a batch of observations, taken in parts that fit the processor's cache."""
        count, nodes, _ = observation["nodes"].shape
        part = max(4096 // nodes, 1) if self.go.weight.is_cpu else count
        parts = ({name: rows[i : i + part] for name, rows in observation.items()} for i in range(0, count, part))
        return torch.cat([self.logits(each).argmax(dim=-1) for each in parts]).cpu().numpy()
