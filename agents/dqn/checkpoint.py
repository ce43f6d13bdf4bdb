"""Weights on disk: safetensors, with the format's version and the run's settings in the header."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.core.schema import Format, Schema
from evacgym.core.writing import write_file
from evacgym.scenario.model import Scenario

from .network import QNetwork
from .settings import Settings, weights_file


class Inputs(Schema):
    """What a run's settings named, by its contents."""

    scenarios: list[dict[str, Any]]  # the named ones, whole; the generated follow from their numbers
    init: str | None  # a fingerprint of the weights that it started from


class _Header(Schema):
    format: Format
    step: int
    settings: Settings
    sha256: str
    inputs: Inputs | None = None


class Checkpoint(NamedTuple):
    path: Path
    settings: Settings
    step: int
    tensors: dict[str, torch.Tensor]  # named online.*, and in a run that has not ended also target.* and adam.*
    inputs: Inputs | None  # None if it was saved without them

    def scenario(self, number: int = 0) -> Scenario:
        """One that it trained on, wherever its file is now."""
        if self.inputs is None or number >= len(self.inputs.scenarios):
            return self.settings.load(number)
        return Scenario.parse(self.inputs.scenarios[number], f"{self.path}: scenarios[{number}]")

    def part(self, name: str) -> dict[str, torch.Tensor]:
        return {key.partition(".")[2]: tensor for key, tensor in self.tensors.items() if key.startswith(f"{name}.")}

    def restore(self, network: QNetwork, name: str = "online") -> QNetwork:
        try:
            network.load_state_dict(self.part(name))
        except RuntimeError:
            shape = f"width={self.settings.width} layers={self.settings.layers}"
            raise InputError(f"{self.path}: the weights do not fit the network; they were saved with {shape}") from None
        return network

    def network(self) -> QNetwork:
        with torch.random.fork_rng(devices=[]):
            return self.restore(QNetwork(self.settings.width, self.settings.layers))


def save_checkpoint(path: Path, settings: Settings, inputs: Inputs, step: int, parts: dict[str, Any]) -> None:
    tensors = {f"{part}.{name}": each.detach().cpu() for part, named in parts.items() for name, each in named.items()}
    header = _Header(format=1, step=step, settings=settings, sha256=_digest(tensors), inputs=inputs)
    write_file(path, safetensors.torch.save(tensors, {"evacgym": header.model_dump_json()}))


def load_checkpoint(source: StrPath) -> Checkpoint:
    if not (path := weights_file(source)).is_file():
        raise InputError(f"{path}: no such checkpoint; give a folder that `evacgym train` wrote")
    try:
        with safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {}).get("evacgym", "null"))
            tensors = {name: file.get_tensor(name) for name in file.keys() if header}  # noqa: SIM118
    except (SafetensorError, OSError, ValueError) as error:
        raise InputError(f"{path}: not a checkpoint, or a damaged one ({error})") from None
    if header is None:
        raise InputError(f"{path}: these weights were not saved by evacgym; give a file that `evacgym train` wrote")
    parsed = _Header.parse(header, path)
    if parsed.sha256 != _digest(tensors):
        raise InputError(f"{path}: the checkpoint is damaged: its weights do not match their checksum")
    return Checkpoint(path, parsed.settings, parsed.step, tensors, parsed.inputs)


def _digest(tensors: dict[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
