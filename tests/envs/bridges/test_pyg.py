import gymnasium
import pytest
import torch

import evacgym
from tests.envs.test_gymnasium import TOY


def test_indices_that_were_cast_to_floats_come_back_and_normalised_ones_are_refused():
    observation, _ = gymnasium.make("evacgym/Asters-v0", scenario=TOY).reset(seed=0)
    floats = {name: torch.as_tensor(values).float()[None] for name, values in observation.items()}
    plain, cast = evacgym.to_pyg(observation), evacgym.to_pyg(floats)
    for name in ("edge_index", "edge_action"):
        assert cast[name].dtype == torch.long and torch.equal(cast[name], plain[name])
        with pytest.raises(evacgym.InputError, match=f"{name} must hold exact whole numbers.*norm_obs_keys"):
            evacgym.to_pyg(floats | {name: floats[name] / 7})
