import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from evacgym.sim.compliance import _by_binomials

PROGRAM = """
import evacgym, jax, numpy as np
from evacgym.envs import make_batch, make_pure
from jax.sharding import PartitionSpec as P

def rollout(env, key, *batch):
    def second(state, _):
        state = env.reseed(state, jax.random.key(1))
        state, timestep = env.step(state, np.ones((*batch, *env.action_space.shape), int))
        return state, timestep.observation["sighting"]

    return jax.lax.scan(second, env.reset(key)[0], length=3)[1]

keys, mesh = jax.random.split(jax.random.key(0), 8), jax.make_mesh((2,), ("devices",))
alone = jax.jit(jax.vmap(lambda key: rollout(make_pure("Asters-v0", "toy"), key)))
expected = np.asarray(alone(keys))

jax.set_mesh(mesh)
keys = jax.device_put(keys, P("devices"))
found = alone(keys)
assert found.sharding.spec[0] == "devices" and (np.asarray(found) == expected).all() and expected.any()

scenario = evacgym.load_scenario("toy", {"behaviour": {"kind": "delayed", "per": "person"}})
made_before = make_pure("Guidance-v0", scenario)
for function in (
    jax.vmap(lambda key: rollout(made_before, key)),
    lambda keys: rollout(make_batch("Guidance-v0", 2, ["toy", "toy"]), keys[0], 2),
):
    print(jax.eval_shape(jax.shard_map(function, in_specs=P("devices"), out_specs=P("devices")), keys).shape)
"""


@pytest.mark.slow
def test_environments_are_made_and_mapped_inside_jit_shard_map_and_a_mesh_with_explicit_axes():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, env=settings)
    assert done.stdout.splitlines() == ["(8, 3, 4)", "(6, 2, 4)"], done.stderr


def test_the_draw_of_cohorts_inside_shard_map_is_multinomial():
    people, chances = np.array([0, 3, 400], np.int32), np.array([0.2, 0, 0.7, 0.1, 0], np.float32)
    draw = jax.jit(jax.vmap(lambda key: _by_binomials(people, chances, key)))
    counts, mean = np.asarray(draw(jax.random.split(jax.random.key(0), 8000))), np.outer(people, chances)
    assert (counts.sum(axis=-1) == people).all()
    np.testing.assert_allclose(counts.mean(axis=0), mean, rtol=0.06)
    np.testing.assert_allclose(counts.var(axis=0), mean * (1 - chances), rtol=0.1)
