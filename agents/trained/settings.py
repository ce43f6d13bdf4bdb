"""The settings that a training run has, whatever its algorithm."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from pydantic import Field, model_validator

from evacgym.building.generate import generate_building
from evacgym.building.remodel import remodel
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.fingerprints import fingerprint
from evacgym.core.overrides import override
from evacgym.core.schema import Format, Number, Schema, Whole
from evacgym.envs.description import Description, describe
from evacgym.formats.load import load_building
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.machine.capacity import require_to_fit

CHECKPOINT = "checkpoint.safetensors"
SHIPPED = {name: Path(__file__).parent / f"{name}.safetensors" for name in ("gnn-dqn", "gnn-dqn-v1")}

_A_BUILDING = 50_000  # bytes, at the least, for one that is generated
_LISTS_OF_NODES = (("threat", "nodes"), ("sightings", "cameras"))
_Nodes = Annotated[Whole, Field(ge=20, le=2000)]


class _Drawn(Schema):
    random: Whole = Field(ge=1)


class RunSettings(Schema):
    """The settings that all three learners have. A config may set other defaults than these.

    Attributes:
        format: The version of the config's format.
        algorithm: The learner, which is `dqn`, `ppo` or `mlp-ppo`. A config that names none trains the DQN.
        env: The environment's id without `evacgym/`. Each learner lists those that it takes.
        options: The environment's options. `Evacuee-v0` may have `threat`, `sightings` and `remember`, and `Wardens-v1`
            may have `radius`.
        scenario: A name or a path, or a list of them. The first is scored during the run. For the two PPOs, they must
            share their kind of threat.
        generated: How many generated buildings of the `train` split are added to those.
        nodes: The least and the most nodes in a generated building. By default they have 40 to 80.
        remodelled: The share of the generated buildings that get other times, flows, doors and sight.
        variants: A list of overrides, which are dealt to the scenarios in turn. For `threat.nodes` and
            `sightings.cameras`, `{random: 3}` draws three nodes.
        out: The run's folder. By default it is `runs/CONFIG-SEED`, and for a task `runs/suite/CONFIG-SEED/TASK`.
        init: Weights to start from, as a run's folder, a file, or the name of shipped ones.
        seed: It repeats a run on the same CPU and threads, but not on CUDA.
        width: The width of the network.
        layers: The layers of the network.
        steps: The budget of environment steps, over all environments and devices. A run ends with the last whole round
            that fits, but always plays one.
        evaluations: How many points the learning curve has.
    """

    format: Format = 1
    algorithm: str
    env: str
    options: dict[str, Any] = Field(default={})
    scenario: str | list[str] = "acyclic-school"
    generated: Whole = Field(default=0, ge=0)
    nodes: tuple[_Nodes, _Nodes] | None = None
    remodelled: Number = Field(default=0, ge=0, le=1)
    variants: list[dict[str, Any]] = Field(default=[{}], min_length=1)
    out: str | None = None
    init: str | None = None
    seed: Whole = Field(default=0, ge=0)

    width: Whole = Field(default=32, ge=1, le=4096)
    layers: Whole = Field(default=3, ge=0, le=64)

    steps: Whole = Field(default=1_000_000, ge=1)
    evaluations: Whole = Field(default=5, ge=1)

    @model_validator(mode="after")
    def _can_be_played(self) -> Self:
        if not (self.scenario or self.generated):
            raise ValueError("there is no building to train on; set scenario or generated")
        known = self.description.run_options
        if stray := next((key for key in self.options if key not in known), None):
            raise ValueError(f"options: a run in {self.env} takes {', '.join(known) or 'none'}, and not {stray!r}")
        return self

    @property
    def description(self) -> Description:
        return describe(self.env)

    @property
    def told(self) -> str:
        """What the learner is told beyond observations and rewards."""
        return "casualties by node" if self.description.tells_casualties_by_node else "nothing"

    def each_run(self) -> list[Self]:
        """The settings of the runs that are trained at once."""
        return [self]

    def scenarios(self) -> list[Scenario]:
        mend = "lower generated"
        require_to_fit(f"a set of {self.generated:,} buildings", _A_BUILDING * self.generated, mend, on_host=True)
        return [self.load(number) for number in range(len(self.names) + self.generated)]

    @property
    def names(self) -> list[str]:
        return [self.scenario] if isinstance(self.scenario, str) else self.scenario

    def load(self, number: int) -> Scenario:
        """The named scenarios come first, and then the generated ones. None depends on the seed."""
        rng, variant = np.random.default_rng(number), self.variants[number % len(self.variants)]
        source: Any = self.names[number] if number < len(self.names) else None
        if source is None and self.nodes:
            nodes = round(np.exp(rng.uniform(*np.log(sorted(self.nodes)))))
            source = generate_building(number - len(self.names), nodes=nodes)
        source = source or load_building(f"generated-train-{number - len(self.names)}")
        if number >= len(self.names) and self.remodelled and rng.random() < self.remodelled:
            source = remodel(source, rng)
        return load_scenario(source, variant | _drawn_nodes(source, variant, rng))


class GraphSettings(RunSettings):
    """The settings that GNN-PPO and the DQN have, beside the `RunSettings`.

    Attributes:
        haste: The risk that is added for each second inside, so that people leave. In a drill the DQN takes 0.03.
        memory: Whether the agent remembers. PPO then has a GRU at each node, and the DQN keeps tallies of the earlier
            sightings.
    """

    haste: Number = Field(default=0.001, ge=0, lt=1)
    memory: bool = False


def _drawn_nodes(source: Any, variant: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """A variant serves many buildings, so in place of a list of nodes it may say `{random: 3}`."""
    drawn, sections = {}, override({}, variant)
    for section, key in _LISTS_OF_NODES:
        if isinstance(sections.get(section), dict) and isinstance(asked := sections[section].get(key), dict):
            count, graph = (
                _Drawn.parse(asked, f"variants: {section}.{key}").random,
                load_scenario(source).building.graph,
            )
            if count > len(inside := np.flatnonzero(~graph.is_exit)):
                raise InputError(f"variants: {section}.{key} asks for {count} nodes, and a building has {len(inside)}")
            drawn[f"{section}.{key}"] = [graph.ids[node] for node in rng.choice(inside, count, replace=False)]
    return drawn


def last_step(step: int, a_round: int, budget: int) -> int:
    """Where a run ends that goes on from `step` in whole rounds. It passes its budget only to play any round at all."""
    rounds = max((budget - step) // a_round, 0 if step else 1)
    return step + rounds * a_round


def training_key(*numbers: int) -> Array:
    """Apart from the keys of the seeds that results are reported on."""
    words = np.random.SeedSequence(numbers, spawn_key=[1]).generate_state(2)
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def weights_file(source: StrPath) -> Path:
    """From a file, a run's folder, or the name of shipped weights."""
    path = SHIPPED.get(source, as_path(source))  # type: ignore[arg-type]
    return path / CHECKPOINT if os.path.isdir(path) else path  # noqa: PTH112 (a name may be too long for a path)


def weights_fingerprint(source: StrPath) -> str | None:
    """None where it names no weights."""
    path = weights_file(source)
    return fingerprint(path) if os.path.isfile(path) else None  # noqa: PTH113 (a name may be too long for a path)
