"""Weights on disk: safetensors, with the format's version and the run's settings in the header."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, write_file
from evacgym.core.schema import Format, Schema

from .network import QNetwork
from .settings import CHECKPOINT, Settings

SHIPPED = Path(__file__).parent / "gnn-dqn.safetensors"


class _Header(Schema):
    format: Format
    step: int
    settings: Settings
    sha256: str


class Checkpoint(NamedTuple):
    path: Path
    settings: Settings
    step: int
    tensors: dict[str, torch.Tensor]  # named online.*, and in a run that has not ended also target.* and adam.*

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


def save_checkpoint(path: Path, settings: Settings, step: int, parts: dict[str, dict[str, Any]]) -> None:
    tensors = {f"{part}.{name}": each.detach().cpu() for part, named in parts.items() for name, each in named.items()}
    header = _Header(format=1, step=step, settings=settings, sha256=_digest(tensors))
    write_file(path, safetensors.torch.save(tensors, {"evacgym": header.model_dump_json()}))


def load_checkpoint(source: StrPath) -> Checkpoint:
    """From a file, a run's folder, or the name `gnn-dqn` for the shipped weights."""
    path = SHIPPED if source == "gnn-dqn" else Path(source)
    path = path / CHECKPOINT if path.is_dir() else path
    if not path.is_file():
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
    return Checkpoint(path, parsed.settings, parsed.step, tensors)


def _digest(tensors: dict[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
