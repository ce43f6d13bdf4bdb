"""Weights on disk: safetensors, with the format's version and the run's settings in the header."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from evacgym.core import registry
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import StrPath
from evacgym.core.schema import Format, Schema
from evacgym.core.writing import write_file
from evacgym.rollout.actor import Training
from evacgym.scenario.model import Scenario

from .settings import RunSettings, weights_file

Arrays = dict[str, Any]
_SHAPING = ("algorithm", "width", "layers", "slopes", "memory", "env", "observation")


def parse_settings(data: Mapping[str, Any], source: object) -> Any:
    """Those of the algorithm that they name."""
    name = data.get("algorithm", "dqn")
    if not isinstance(name, str) or name not in registry.LEARNERS:
        raise InputError(f"{source}: {unknown('algorithm', name, registry.LEARNERS)}")
    return registry.load(registry.LEARNERS[name].settings).parse(data, source)


class Inputs(Schema):
    """What a run's settings named, by its contents."""

    scenarios: list[dict[str, Any]]  # the named ones, whole; the generated follow from their numbers
    init: str | None  # a fingerprint of the weights that it started from


class _Header(Schema):
    format: Format
    step: int
    settings: dict[str, Any]
    sha256: str
    inputs: Inputs | None = None


class Checkpoint(NamedTuple):
    path: Path
    settings: Any
    step: int
    tensors: Arrays  # named online.*, and in a run that has not ended also adam.*, and a DQN's target.*
    inputs: Inputs | None  # None if it was saved without them

    def scenario(self, number: int = 0) -> Scenario:
        """One that it trained on, wherever its file is now."""
        if self.inputs is None or number >= len(self.inputs.scenarios):
            return self.settings.load(number)
        return Scenario.parse(self.inputs.scenarios[number], f"{self.path}: scenarios[{number}]")

    @property
    def has_ended(self) -> bool:
        return all(name.startswith("online.") for name in self.tensors)

    @property
    def training(self) -> Training:
        settings, scenarios = self.settings, self.inputs.scenarios if self.inputs else []
        buildings = frozenset(each["building"]["name"] for each in scenarios)
        budget = self.step if self.has_ended else settings.steps
        return Training(self.step, budget, buildings, settings.told, began_trained=bool(settings.init))

    def part(self, name: str, like: Mapping[str, Any] | None = None) -> Arrays:
        """The arrays of one part, which must have the names and shapes of those in `like`."""
        part = {key.partition(".")[2]: array for key, array in self.tensors.items() if key.startswith(f"{name}.")}
        if like is not None and _shapes(part) != _shapes(like):
            saved = (f"{key}={value}" for key, value in self.settings if key in _SHAPING)
            raise InputError(f"{self.path}: the weights do not fit the network; they were saved with {' '.join(saved)}")
        return part


def _shapes(arrays: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    return {name: tuple(array.shape) for name, array in arrays.items()}


def named(tree: Any) -> Arrays:
    """A pytree's arrays, by their paths."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in jax.tree.leaves_with_path(tree)
    }


def restored(checkpoint: Checkpoint, part: str, like: Any) -> Any:
    arrays = checkpoint.part(part, named(like))
    return jax.tree.unflatten(jax.tree.structure(like), [jnp.asarray(arrays[name]) for name in named(like)])


def save_checkpoint(path: Path, settings: RunSettings, inputs: Inputs, step: int, parts: dict[str, Arrays]) -> None:
    tensors = {f"{part}.{name}": np.array(each) for part, named in parts.items() for name, each in named.items()}
    written = settings.model_dump(mode="json")
    header = _Header(format=1, step=step, settings=written, sha256=_digest(tensors), inputs=inputs)
    write_file(path, safetensors.numpy.save(tensors, {"evacgym": header.model_dump_json()}))


def load_checkpoint(source: StrPath) -> Checkpoint:
    if not (path := weights_file(source)).is_file():
        raise InputError(f"{path}: no such checkpoint; give a folder that `evacgym train` wrote")
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get("evacgym", "null"))
            tensors = {name: file.get_tensor(name) for name in file.keys() if header}  # noqa: SIM118
    except (SafetensorError, OSError, ValueError) as error:
        raise InputError(f"{path}: not a checkpoint, or a damaged one ({error})") from None
    if header is None:
        raise InputError(f"{path}: these weights were not saved by evacgym; give a file that `evacgym train` wrote")
    parsed = _Header.parse(header, path)
    if parsed.sha256 != _digest(tensors):
        raise InputError(f"{path}: the checkpoint is damaged: its weights do not match their checksum")
    return Checkpoint(path, parse_settings(parsed.settings, path), parsed.step, tensors, parsed.inputs)


def _digest(tensors: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].tobytes())
    return digest.hexdigest()
