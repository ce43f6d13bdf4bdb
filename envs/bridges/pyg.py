"""Observations in torch-geometric's form."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from evacgym.core.errors import InputError, require_extra
from evacgym.envs.changes import require_graph
from evacgym.sim.observation import Observation

if TYPE_CHECKING:
    from torch_geometric.data import Batch


def to_pyg(observation: Observation, device: Any = None) -> "Batch":
    """Turn graph observations into a torch-geometric batch. It needs the `train` extra.

    Padding edges are left out, and an edge's two directions stay side by side. Padding nodes stay, so that `x` reshapes
    to batch × nodes × features.

    Args:
        observation: One graph observation or a batch of them, of NumPy, JAX or torch arrays.
        device: The torch device for the result. By default the arrays stay where they are, if torch has that device.

    Returns:
        A batch with `x`, `edge_index`, `edge_attr`, `batch` and `ptr`. It also has the globals as `u`, `edge_action`, a
        `node_mask` that marks the real nodes, and `own` and `own_arc` where those are observed.
    """
    require_graph("to_pyg", observation)
    require_extra("train", "to_pyg")
    import torch
    from torch_geometric.data import Batch

    single = len(observation["globals"].shape) == 1

    def get(name: str) -> torch.Tensor:
        array = observation[name]
        if isinstance(array, jax.Array) and not torch.cuda.is_available() and _is_on_a_gpu(array):
            array = np.array(array)  # only JAX has that device
        array = torch.as_tensor(array) if isinstance(array, np.ndarray | torch.Tensor) else torch.from_dlpack(array)
        return (array[None] if single else array).to(device)

    def indices(name: str) -> torch.Tensor:
        """Stable-Baselines3 casts every array to floats."""
        if (values := get(name)).is_floating_point():
            exact = 2 / torch.finfo(values.dtype).eps  # past this, the type skips whole numbers
            if not ((values == values.round()) & (values >= 0) & (values <= exact)).all() or (
                name == "edge_index" and observation["nodes"].shape[-2] > exact + 1
            ):
                raise InputError(
                    f"to_pyg: {name} must hold exact whole numbers from 0 up; keep it out of any normalising or "
                    "narrowing, as with VecNormalize's norm_obs_keys=['nodes', 'edges', 'globals']"
                )
        return values.long()

    x, action = get("nodes"), indices("edge_action").flatten()
    graphs, nodes, _ = x.shape
    ptr, real = torch.arange(graphs + 1, device=x.device) * nodes, action.nonzero().flatten()
    edge_index = (indices("edge_index") + ptr[:-1, None, None]).transpose(0, 1).flatten(1)
    own = {name: get(name).flatten()[rows] for name, rows in (("own", ...), ("own_arc", real)) if name in observation}
    return Batch(
        x=x.flatten(0, 1),
        edge_index=edge_index.index_select(1, real),
        edge_attr=get("edges").flatten(0, 1).index_select(0, real),
        edge_action=action[real],
        u=get("globals"),
        node_mask=x[..., :4].any(dim=-1).flatten(),
        batch=torch.arange(graphs, device=x.device).repeat_interleave(nodes),
        ptr=ptr,
        **own,
    )


def _is_on_a_gpu(array: jax.Array) -> bool:
    return any(device.platform != "cpu" for device in array.devices())
