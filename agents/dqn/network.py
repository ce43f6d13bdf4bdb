"""A graph network that scores staying at each node and taking each of its edges, in any building."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import MessagePassing

from evacgym.envs.bridges.pyg import to_pyg
from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Observation

from .compiled import DETOURS, MASKED, SCALES, SLOPES
from .tracks import TRACKS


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

    def forward(self, h: Tensor, edge_index: Tensor, edges: Tensor, batch: Tensor, share: Tensor) -> Tensor:
        x = self.norm(h)
        heard = self.propagate(edge_index, x=self.send(x), edges=edges)
        mixed = self.mix(torch.cat([x, heard], dim=1)) + self.whole(share @ x).index_select(0, batch)
        return h + self.out(mixed.relu_())

    def message(self, x_j: Tensor, edges: Tensor) -> Tensor:
        return (x_j + edges).relu_()

    def aggregate(self, inputs: Tensor, index: Tensor, dim_size: int) -> Tensor:
        """The usual sum, by whole rows, which a CPU does sooner than it scatters."""
        return inputs.new_zeros(dim_size, inputs.shape[1]).index_add_(0, index, inputs)


class QNetwork(nn.Module):
    """Gives logits: Q runs from the worst return, at −∞, to the best, at +∞.

    It is not told which node is the agent's own. One pass values every node's actions for someone standing there.
    """

    def __init__(self, width: int, layers: int, slopes: bool = False, memory: bool = False) -> None:
        super().__init__()
        self.nodes = Scales(len(NODE_FEATURES) + memory * len(TRACKS), width, SCALES["nodes"])
        self.edges = Scales(2 * len(EDGE_FEATURES), width, SCALES["edges"])
        self.clock = Scales(len(GLOBAL_FEATURES), width, SCALES["clock"])
        self.embed = nn.Linear(width, width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(layers))
        self.norm, self.tail, self.head = nn.LayerNorm(width), nn.Linear(width, width), nn.Linear(width, width)
        self.stay = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.go = nn.Linear(width, 1)
        nn.init.constant_(self.stay[-1].bias, 1.5)  # most people survive
        self.slopes = Scales(len(SLOPES), width, SCALES["slopes"]) if slopes else None

    def forward(self, graphs: Batch, actions: int) -> Float[Tensor, "graphs nodes actions"]:
        real = graphs.node_mask.nonzero().flatten()  # padding is left out, so that a small building costs little
        x, batch, edge_index = graphs.x[real], graphs.batch[real], (graphs.node_mask.cumsum(0) - 1)[graphs.edge_index]
        (tail, head), member = edge_index, batch == torch.arange(len(graphs.u), device=batch.device)[:, None]
        share = member / member.sum(dim=1, keepdim=True)

        oncoming = graphs.edge_attr.unflatten(0, (-1, 2)).flip(1).flatten(0, 1)
        edges = self.edges(torch.cat([graphs.edge_attr, oncoming], dim=1))
        if self.slopes:
            times = x[:, SLOPES]
            edges = edges + self.slopes(times[head] - times[tail] + graphs.edge_attr[:, :1] * x.new_tensor(DETOURS))
        h = self.embed((self.nodes(x) + self.clock(graphs.u).index_select(0, batch)).relu_())
        for layer in self.layers:
            h = layer(h, edge_index, edges, batch, share)
        h = self.norm(h)

        # An edge is scored against staying, which the choice turns on.
        stay = self.stay(h).flatten()
        move = self.tail(h).index_select(0, tail) + self.head(h).index_select(0, head) + edges
        logits = torch.full((len(graphs.x), actions), MASKED, device=h.device)
        logits[real, 0] = stay
        logits[real[tail], graphs.edge_action] = stay[tail] + self.go(move.relu_()).flatten()
        return logits.unflatten(0, (len(graphs.u), -1))

    def logits(self, observation: Observation) -> Float[Tensor, "graphs nodes actions"]:
        return self(to_pyg(observation, self.go.weight.device), observation["action_mask"].shape[-1])
