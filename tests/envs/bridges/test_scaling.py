import jax
import numpy as np
import torch

from evacgym.envs import NODE_FEATURES, make_batch, scale_observation


def test_features_come_within_one_keep_their_order_and_are_the_same_in_every_library():
    on_device = make_batch("Guidance-v1", 8).reset(0)[1].observation
    raw = jax.tree.map(np.array, on_device)
    scaled = scale_observation(raw)
    for key in ("nodes", "edges", "globals", "walking"):
        assert scaled[key].dtype == np.float32 and abs(scaled[key]).max() <= 1
        for other in (on_device, {name: torch.as_tensor(values) for name, values in raw.items()}):
            np.testing.assert_allclose(scale_observation(other)[key], scaled[key], rtol=1e-6)
    for column in range(len(NODE_FEATURES)):
        before, after = (each["nodes"][..., column].ravel() for each in (raw, scaled))
        assert (np.diff(after[np.unique(before, return_index=True)[1]]) > 0).all()
    assert (
        raw["nodes"].max() == 1000
        and raw["nodes"].min() < 0
        and (scaled["nodes"][..., :4] == raw["nodes"][..., :4]).all()
    )
    assert all(
        scaled[key] is raw[key] for key in ("edge_index", "edge_action", "action_mask", "action_limit", "sighting")
    )
