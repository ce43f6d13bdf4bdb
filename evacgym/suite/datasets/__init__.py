"""Episodes of an agent, as a Minari data set."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import gymnasium
import jax
import numpy as np
from gymnasium.envs.registration import EnvSpec

from evacgym.configs import SCENARIOS
from evacgym.core.errors import InputError, require_extra
from evacgym.core.files import StrPath, as_path
from evacgym.core.progress import progress_bar
from evacgym.core.version import __version__
from evacgym.core.writing import require_room_to_grow, writing
from evacgym.envs.changes import LOCAL
from evacgym.envs.description import describe
from evacgym.envs.make import joined_options, split_options
from evacgym.envs.single import FlatEnv, SingleEnv
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import label_of
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.suite.datasets.folder import draft_of, make_namespaces, minaris_folder, require_space
from evacgym.suite.datasets.references import reference_scores
from evacgym.suite.datasets.transitions import Transitions
from evacgym.suite.entrants import agent_of, options_of

_EPISODES = Path("data", "main_data.hdf5")
_HDF5S_OWN = 2**18  # bytes, at most, for the groups and indices of one episode


def dataset(
    env: str,
    agent: Any,
    name: str | None = None,
    *,
    scenario: ScenarioLike = "acyclic-school",
    episodes: int = 100,
    seed: int = 0,
    flat: bool = False,
    out: StrPath | None = None,
    progress: bool = False,
    **options: Any,
) -> Path:
    """Write episodes of a single-agent environment as a Minari data set. It needs the `data` extra.

    Where there are optimal Q-values, they are in each episode's `infos["q_values"]`, with −∞ for a masked action.
    Where a best return is known, the data set has the reference scores that `minari.get_normalized_score` needs.

    Args:
        env: The environment's id, such as `Evacuee-v0`.
        agent: `"oracle"`, or whatever `score` takes for one task.
        name: Its Minari id, as `name-v0` or `group/name-v0`. By default it is made from `env` and `agent`.
        scenario: The scenario that is played.
        episodes: How many to write.
        seed: From which each episode's own seed is drawn.
        flat: Whether to write the form that TorchRL and d3rlpy load. An observation is then one vector, which is
            `features.ravel()` of a local observation. The mask is in `infos["action_mask"]`, and a controller's
            actions have a `Box` space.
        out: The folder that holds the data sets. By default it is where `minari.load_dataset` looks.
        progress: Whether to show a progress bar.
        **options: The environment's options, as `make_pure` takes them.

    Returns:
        The data set's own folder.
    """
    require_extra("data", "a data set")
    import minari

    sample, description = Sample.parse({"episodes": episodes, "seed": seed}, "dataset"), describe(env)
    env_id = description.id
    if description.has_many_agents:
        raise InputError(f"{env_id} has many agents, and a Minari data set has one; use Guidance-v1 or Evacuee-v0")
    split_options(env_id, options)  # Gymnasium would take some others, and they would be ignored
    if flat and options.setdefault("observation", LOCAL) != LOCAL:
        raise InputError(f"flat: a flat observation is a local one; leave out observation={options['observation']!r}")
    name = _checked(name or _default_name(env_id, agent))
    root = as_path(out) if out else minaris_folder()
    folder = root / name
    with draft_of(folder) as draft:
        require_space(folder, draft, sample.episodes)
        is_oracle = isinstance(agent, str) and agent == "oracle"
        actor = None if is_oracle else agent_of(agent, description, load_scenario(scenario))
        options = _with_the_agents(options, options_of(actor)) if actor else options
        played, spec = _make(env_id, scenario, flat, options)
        transitions = Transitions(played, actor, agent)
        # Minari replays an episode from its own seed.
        seeds = np.random.SeedSequence(seed).generate_state(sample.episodes, np.uint64) >> 1
        spaces = played.observation_space, played.action_space
        with writing(folder):
            require_room_to_grow(draft / _EPISODES.name, _HDF5S_OWN)
            storage = minari.dataset.minari_storage.MinariStorage.new(
                draft / _EPISODES.parent, *spaces, env_spec=spec, jpeg_encoding=False
            )
        with progress_bar("episodes", sample.episodes, progress) as advance:
            for own in seeds:
                episode = transitions.episode(int(own))
                size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(episode))
                with writing(folder):
                    require_room_to_grow(draft / _EPISODES, 2 * size + _HDF5S_OWN)
                    storage.update_episodes([minari.data_collector.EpisodeBuffer(**episode)])
                advance(1)
        building = played.scenario.building.name
        metadata = reference_scores(played, lambda: transitions.oracle) | {
            "dataset_id": name,
            "minari_version": minari.__version__,
            "algorithm_name": label_of(agent),
            "description": f"{episodes:,} episodes of {env_id} in {building}, from evacgym {__version__}.",
            "requirements": [f"evacgym>={__version__}"],
        }
        with writing(folder):
            storage.update_metadata(metadata)
        make_namespaces(root, name)
    return folder


def _make(env_id: str, scenario: ScenarioLike, flat: bool, options: Mapping[str, Any]) -> tuple[SingleEnv, EnvSpec]:
    """The environment, and the spec by which Minari makes it again."""
    registered = gymnasium.spec(env_id)
    if flat:
        registered = replace(registered, entry_point=f"{FlatEnv.__module__}:FlatEnv", vector_entry_point=None)
    made = gymnasium.make(registered, scenario=scenario, **options, disable_env_checker=True)
    env, spec = cast(SingleEnv, made.unwrapped), _self_contained(cast(EnvSpec, made.spec), scenario)
    if flat:  # d3rlpy needs a limit, and no episode reaches this one
        spec = replace(spec, max_episode_steps=env.scenario.horizon + 1)
    return env, spec


def _with_the_agents(options: Mapping[str, Any], its_own: Mapping[str, Any]) -> dict[str, Any]:
    """An agent's features are for its own kind of observation, which need not be the one that is written."""
    joined = joined_options(options, its_own)
    if joined.get("observation") != its_own.get("observation", joined.get("observation")):
        return joined_options(options, {key: value for key, value in its_own.items() if key != "features"})
    return joined


def _default_name(env_id: str, agent: Any) -> str:
    words = f"{env_id.removeprefix('evacgym/')} {Path(label_of(agent)).name}".lower()
    return "-".join([*re.findall("[a-z0-9]+", words), "v0"])


def _checked(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", name)):
        raise InputError(f"{name!r:.60} is no name for a Minari data set; write it as name-v0, or group/name-v0")
    return name


def _self_contained(spec: EnvSpec, scenario: ScenarioLike) -> EnvSpec:
    """It must make the same environment on a machine that lacks the user's files."""
    if isinstance(scenario, str) and scenario in SCENARIOS.names():
        return spec
    loaded = load_scenario(scenario)
    said = loaded.model_dump(mode="json", exclude={"building"}, exclude_unset=True)
    return replace(spec, kwargs=spec.kwargs | {"scenario": said | {"building": loaded.building.to_dict()}})
