"""Our environments as those of gymnax and JaxMARL, which are imported only when one is made."""

from typing import TYPE_CHECKING

from evacgym.core.errors import InputError, require_extra
from evacgym.envs.adapters.agents import agent_rows
from evacgym.envs.batch.pool import Pool
from evacgym.envs.changes import LOCAL
from evacgym.envs.description import describe
from evacgym.envs.make import Scenarios, prepare_each

if TYPE_CHECKING:
    from evacgym.envs.adapters.for_gymnax import GymnaxEnv, Params
    from evacgym.envs.adapters.for_jaxmarl import JaxMarlEnv


def make_gymnax(
    env_id: str, scenario: Scenarios = "acyclic-school", *, observation: str = LOCAL, **options: object
) -> tuple["GymnaxEnv", "Params"]:
    """An environment with one agent, as a subclass of gymnax's `Environment`. It needs the `gymnax` extra.

    `reset(key)` starts the episode that `make_pure(...).reset(key)` starts. All that is random in an episode follows
    from that key, and the key of `step` serves only the next reset. `step` gives five values under gymnax 0.0.9, and
    six from 1.0. gymnax has no `MultiDiscrete`, so a controller's action is a `Box` of whole numbers, and floats
    are refused. `env.get_avail_actions(state)` gives the mask.

    Args:
        env_id: `Evacuee-v0`, `Asters-v0`, `Guidance-v0` or `Guidance-v1`, with or without `evacgym/`.
        scenario: A scenario, or a list from which each episode draws one.
        observation: With `"local"`, an observation is one vector, which is `features.ravel()` of our own forms.
            With `"compact"` or `"graph"` it is the same dictionary as theirs.
        **options: The environment's options, as `make_pure` takes them.

    Returns:
        The environment and its parameters. These hold the buildings' tables, and `max_steps_in_episode`, which is the
        horizon. A lower limit truncates episodes.
    """
    description = describe(env_id)
    if description.has_many_agents:
        raise InputError(f"{description.id} has many agents, and a gymnax environment has one; use make_jaxmarl")
    require_extra("gymnax", "make_gymnax")
    from evacgym.envs.adapters.for_gymnax import GymnaxEnv

    recipes = prepare_each(env_id, scenario, {"observation": observation, **options})
    env = GymnaxEnv(description.id, Pool.of(recipes, resample=True))
    return env, env.default_params


def make_jaxmarl(
    env_id: str, scenario: Scenarios = "acyclic-school", *, observation: str = LOCAL, **options: object
) -> "JaxMarlEnv":
    """An environment with many agents, as a subclass of JaxMARL's `MultiAgentEnv`. It needs the `jaxmarl` extra.

    `reset(key)` starts the episode that `make_pure(...).reset(key)` starts. All that is random in an episode follows
    from that key, so a `reset_state` that is given twice meets the same threat twice. The agents have the names that
    they have in PettingZoo: `warden_N` and `person_N` are row N of the pure environment's arrays. A person who has left
    is done, and earns nothing, until the episode ends. Each entry of the info is repeated for every agent.
    In `Wardens-v1` the action space's `n` is the number of counts in an action, and `num_categories` has their choices.

    Args:
        env_id: `Wardens-v0`, `Wardens-v1` or `Evacuees-v0`, with or without `evacgym/`.
        scenario: A scenario, or a list from which each episode draws one.
        observation: With `"local"`, an agent's observation is one vector, which is its row of `features` in our own
            forms. With `"compact"` or `"graph"` it is the same dictionary as in PettingZoo.
        **options: The environment's options, as `make_pure` takes them.

    Returns:
        The environment.
    """
    description = describe(env_id)
    if not description.has_many_agents:
        raise InputError(f"{description.id} has one agent, and a JaxMARL environment has many; use make_gymnax")
    require_extra("jaxmarl", "make_jaxmarl")
    from evacgym.envs.adapters.for_jaxmarl import JaxMarlEnv

    recipes = prepare_each(env_id, scenario, {"observation": observation, **options})
    rows = agent_rows(description, [recipe.scenario for recipe in recipes])
    return JaxMarlEnv(description.id, Pool.of(recipes, resample=True), rows)
