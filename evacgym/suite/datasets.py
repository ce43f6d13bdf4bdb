"""Episodes of an agent, as a Minari data set."""

import itertools
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import jax
import numpy as np

from evacgym.configs import SCENARIOS
from evacgym.core.errors import InputError, require_extra
from evacgym.core.files import StrPath
from evacgym.core.progress import progress_bar
from evacgym.core.version import __version__
from evacgym.core.writing import claim, writing
from evacgym.envs.bridges.agent import as_agent
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.make import full_id, split_options
from evacgym.rollout.actions import as_numbers
from evacgym.rollout.loop import Sample
from evacgym.rollout.policies import label_of
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.sim.observation import Observation
from evacgym.suite.entrants import Entrant, entrant, try_out

Act = Callable[[Observation], Any]


def dataset(
    env: str,
    agent: Any,
    name: str | None = None,
    *,
    scenario: ScenarioLike = "acyclic-school",
    episodes: int = 100,
    seed: int = 0,
    out: StrPath | None = None,
    progress: bool = False,
    **options: Any,
) -> Path:
    """Write episodes of a single-agent environment as the Minari data set `name`, and give its folder.

    `agent` is "oracle", or whatever `score` takes for one task. `options` are the environment's. `out` holds the data
    sets, and is by default where `minari.load_dataset` looks. Where there are optimal Q-values, they are in each
    episode's `infos["q_values"]`.
    """
    require_extra("data", "a data set")
    import minari

    sample, env_id = Sample.parse({"episodes": episodes, "seed": seed}, "dataset"), full_id(env)
    if env_id not in gymnasium.registry:
        raise InputError(f"{env_id} has many agents, and a Minari data set has one; use Guidance-v1 or Evacuee-v0")
    split_options(env_id, options)  # Gymnasium would take some others, and they would be ignored
    name = _checked(name or _default_name(env_id, agent))
    folder = Path(out or minari.storage.get_dataset_path(), name)
    with claim(folder.parent):
        if folder.exists():
            raise InputError(f"{folder}: this exists already; choose another name, or remove it")
        found = None if isinstance(agent, str) and agent == "oracle" else entrant(agent, env_id)
        options = {**found.options, **options} if found else options
        made = gymnasium.make(env_id, scenario=scenario, **options, disable_env_checker=True)
        played: Any = made.unwrapped
        new_episode, q_values = _player(found, played, env_id, seed), _q_values(played)
        # Minari replays an episode from its own seed.
        seeds = (np.random.SeedSequence(seed).generate_state(sample.episodes, np.uint64) >> 1).tolist()
        with writing(folder), tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as hidden:
            (draft := Path(hidden, "draft").resolve()).mkdir()  # Minari fails on a relative path
            spaces, spec = (played.observation_space, played.action_space), _spec(made, scenario)
            storage = minari.dataset.minari_storage.MinariStorage.new(
                draft / "data", *spaces, env_spec=spec, jpeg_encoding=False
            )
            about = f"{episodes:,} episodes of {env_id} in {played.scenario.building.name}, from evacgym {__version__}."
            known = {"dataset_id": name, "minari_version": minari.__version__, "algorithm_name": label_of(agent)}
            storage.update_metadata(known | {"description": about, "requirements": [f"evacgym>={__version__}"]})
            with progress_bar("episodes", sample.episodes, progress) as advance:

                def buffers() -> Iterator[Any]:
                    for own in seeds:
                        yield minari.data_collector.EpisodeBuffer(**_episode(played, new_episode(), q_values, own))
                        advance(1)

                storage.update_episodes(buffers())
            draft.rename(folder)
    return folder


def _default_name(env_id: str, agent: Any) -> str:
    words = f"{env_id.removeprefix('evacgym/')} {Path(label_of(agent)).name}".lower()
    return "-".join([*re.findall("[a-z0-9]+", words), "v0"])


def _checked(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", name)):
        raise InputError(f"{name!r:.60} is no name for a Minari data set; write it as name-v0, or group/name-v0")
    return name


def _spec(env: gymnasium.Env, scenario: ScenarioLike) -> Any:
    """It must make the same environment on a machine that lacks the user's files."""
    spec: Any = env.spec
    if isinstance(scenario, str) and scenario in SCENARIOS.names():
        return spec
    loaded = load_scenario(scenario)
    said = loaded.model_dump(mode="json", exclude={"building"}, exclude_unset=True)
    return replace(spec, kwargs=spec.kwargs | {"scenario": said | {"building": loaded.building.to_dict()}})


def _player(found: Entrant | None, env: Any, env_id: str, seed: int) -> Callable[[], Act]:
    """Gives the function that plays each new episode. With no entrant, the oracle plays."""
    if found is None:
        return partial(getattr, env.oracle(), "act")
    if (agent := found.agent(env.pure, env_id)) is None:
        planner = as_agent(found.policy, env, seed=seed)
        return lambda: planner
    try_out(agent, env.pure)
    compiled = jax.jit(agent.in_space(env.action_space))

    def new_episode() -> Act:
        memories, steps = {} if agent.host else {0: agent.memory}, itertools.count()

        def act(observation: Observation) -> Any:
            key = env._runner.policy_key(next(steps))
            if agent.host:
                batch = {name: values[None] for name, values in observation.items()}
                return agent.on_host(env.action_space, memories, batch, key[None], [True])[0]
            memories[0], action = compiled(memories[0], observation, key)
            return action

        return act

    return new_episode


def _q_values(env: Any) -> Act | None:
    """Only one evacuee has them, and only where an observation tells all that bears on the future."""
    if isinstance(env.pure, Evacuee) and env.scenario.sightings.interval != 1:
        return None
    try:
        oracle = env.oracle()
        oracle.q_values(env.reset(seed=0)[0])
    except InputError:
        return None
    return oracle.q_values


def _episode(env: Any, act: Act, q_values: Act | None, seed: int) -> dict[str, Any]:
    """As Minari has them: one more observation and info than there are steps."""
    (observation, info), ended = env.reset(seed=seed), False
    seen, actions, rewards = [(observation, info)], [], []
    while not ended:
        action = act({name: values.copy() for name, values in observation.items()})
        before, (observation, reward, ended, _, info) = observation, env.step(action)
        seen.append((observation, info))
        actions.append(_as_played(np.asarray(as_numbers(action), env.action_space.dtype), before))
        rewards.append(reward)
    observations, infos = jax.tree.map(lambda *rows: np.stack(rows), *seen)
    last = np.arange(len(rewards)) == len(rewards) - 1
    if q_values:
        infos["q_values"] = q_values(observations).astype(np.float32)
        infos["q_values"][-1] = np.where(observation["action_mask"], 0, -np.inf)  # nothing follows the end
    steps = {"actions": np.stack(actions), "rewards": rewards, "terminations": last, "truncations": last & False}
    return steps | {"seed": seed, "observations": observations, "infos": infos}


def _as_played(action: np.ndarray, observation: Observation) -> np.ndarray:
    """A move that is masked is a stay, and is written as one. A count over its limit is not."""
    if "action_limit" in observation:
        return action
    return action * np.take_along_axis(observation["action_mask"], action[..., None], -1)[..., 0]
