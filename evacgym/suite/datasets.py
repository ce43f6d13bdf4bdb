"""Episodes of an agent, as a Minari data set."""

import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import jax
import numpy as np

from evacgym.configs import SCENARIOS
from evacgym.core.errors import InputError, require_extra
from evacgym.core.files import StrPath, as_path
from evacgym.core.progress import progress_bar
from evacgym.core.version import __version__
from evacgym.core.writing import claim, require_room_to_grow, require_writable, writing
from evacgym.envs.description import describe
from evacgym.envs.make import joined_options, split_options
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import label_of
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.suite.entrants import agent_of, options_of
from evacgym.suite.transitions import Transitions

_DRAFT = ".evacgym-draft"
_EPISODES = Path("data", "main_data.hdf5")
_HDF5S_OWN = 2**18  # bytes, at most, for the groups and indices of one episode
_AN_EPISODE = 10_000  # bytes, at the least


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

    sample, description = Sample.parse({"episodes": episodes, "seed": seed}, "dataset"), describe(env)
    env_id = description.id
    if description.has_many_agents:
        raise InputError(f"{env_id} has many agents, and a Minari data set has one; use Guidance-v1 or Evacuee-v0")
    split_options(env_id, options)  # Gymnasium would take some others, and they would be ignored
    name = _checked(name or _default_name(env_id, agent))
    folder = (as_path(out) if out else _minaris_folder()) / name
    with _draft_of(folder) as draft:
        _require_space(folder, draft, sample.episodes)
        is_oracle = isinstance(agent, str) and agent == "oracle"
        actor = None if is_oracle else agent_of(agent, description, load_scenario(scenario))
        options = _with_the_agents(options, options_of(actor)) if actor else options
        made = gymnasium.make(env_id, scenario=scenario, **options, disable_env_checker=True)
        played: Any = made.unwrapped
        transitions = Transitions(played, actor, agent)
        # Minari replays an episode from its own seed.
        seeds = np.random.SeedSequence(seed).generate_state(sample.episodes, np.uint64) >> 1
        spaces, spec = (played.observation_space, played.action_space), _spec(made, scenario)
        about = f"{episodes:,} episodes of {env_id} in {played.scenario.building.name}, from evacgym {__version__}."
        known = {"dataset_id": name, "minari_version": minari.__version__, "algorithm_name": label_of(agent)}
        with writing(folder):
            require_room_to_grow(draft / _EPISODES.name, _HDF5S_OWN)
            storage = minari.dataset.minari_storage.MinariStorage.new(
                draft / _EPISODES.parent, *spaces, env_spec=spec, jpeg_encoding=False
            )
            storage.update_metadata(known | {"description": about, "requirements": [f"evacgym>={__version__}"]})
        with progress_bar("episodes", sample.episodes, progress) as advance:
            for own in seeds:
                episode = transitions.episode(int(own))
                size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(episode))
                with writing(folder):
                    require_room_to_grow(draft / _EPISODES, 2 * size + _HDF5S_OWN)
                    storage.update_episodes([minari.data_collector.EpisodeBuffer(**episode)])
                advance(1)
    return folder


def _require_space(folder: Path, draft: Path, episodes: int) -> None:
    """A data set is written whole or not at all, so one that must fill the disk would waste all of its wait."""
    with writing(folder):
        disk = shutil.disk_usage(draft)
    needed = episodes * _AN_EPISODE
    if disk.total and needed > disk.free:  # some network drives tell no size
        raise InputError(
            f"{folder}: {episodes:,} episodes cannot fit: they need over {needed / 1e9:,.1f} GB, and the disk has "
            f"{disk.free / 1e9:,.1f} GB free; write fewer, or choose another disk with --out"
        )


def _minaris_folder() -> Path:
    import minari

    try:
        folder = as_path(minari.storage.get_dataset_path())
        require_writable(folder / _DRAFT)
    except (OSError, RuntimeError, InputError) as error:
        raise InputError(f"Minari's own folder is of no use ({error}); choose another with --out") from None
    return folder


@contextmanager
def _draft_of(folder: Path) -> Iterator[Path]:
    """A hidden folder that becomes this one if all goes well. Each name has a lock of its own."""
    hidden = folder.with_name(f".{folder.name}{_DRAFT}")
    for other in folder.parent.glob(f".*{_DRAFT}"):  # those that nobody holds are of runs that were killed
        with suppress(InputError), claim(other):
            shutil.rmtree(other / "draft", ignore_errors=True)
        with suppress(OSError):
            other.rmdir()
    with claim(hidden):
        if folder.exists():
            raise InputError(f"{folder}: this exists already; choose another name, or remove it")
        draft = (hidden / "draft").resolve()  # Minari fails on a relative path
        try:
            with writing(folder):
                draft.mkdir()
            yield draft
            with writing(folder):
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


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


def _spec(env: gymnasium.Env, scenario: ScenarioLike) -> Any:
    """It must make the same environment on a machine that lacks the user's files."""
    spec: Any = env.spec
    if isinstance(scenario, str) and scenario in SCENARIOS.names():
        return spec
    loaded = load_scenario(scenario)
    said = loaded.model_dump(mode="json", exclude={"building"}, exclude_unset=True)
    return replace(spec, kwargs=spec.kwargs | {"scenario": said | {"building": loaded.building.to_dict()}})
