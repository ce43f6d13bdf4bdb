"""The parts that a comparison has finished so far, kept so that the same command goes on from there."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from evacgym import agents, envs
from evacgym.agents.trained.settings import weights_fingerprint
from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.fingerprints import fingerprint
from evacgym.core.notes import warn
from evacgym.core.reads import noting_reads
from evacgym.core.writing import write_file, write_files
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import is_bundled
from evacgym.scenario.model import Scenario

Part = TypeVar("Part")

_DIGITS = 32
_FILES = f"unfinished-{'[0-9a-f]' * _DIGITS}.npz"


class Unfinished:
    """A part's file is named by a digest of all that its numbers depend on, and holds checksums.

    The user's own code may read anything, so a part in which it runs is never kept. With no folder, none is.
    """

    def __init__(self, folder: Path | None, scenario: Scenario, sample: Sample, policies: Mapping[str, object]) -> None:
        """Make it before the policies are loaded, since a run that is still training replaces its weights."""
        self._folder = folder
        self.played: set[str] = set()  # the policies that were not taken from an earlier run
        self._shared, self._policies = "", dict[str, str | None]()
        if folder is not None:
            with noting_reads(None):
                self._shared = _shared_key(scenario, sample)
                self._policies = {label: _policy_key(scenario, given) for label, given in policies.items()}

    def policy(self, label: str, like: Part, work: Callable[[], Part]) -> Part:
        """What `work` gives, now or in an earlier run. That is a tree of arrays with the structure of `like`."""

        def play() -> Part:
            self.played.add(label)
            return work()

        return self._once(f"policy {label!r}", self._policies.get(label), like, play)

    def bound(self, name: str, work: Callable[[], np.ndarray]) -> np.ndarray:
        return self._once(f"the {name} bound", name, np.zeros(0), work)

    def _once(self, what: str, key: str | None, like: Part, work: Callable[[], Part]) -> Part:
        if self._folder is None or key is None:
            return work()
        leaves, structure = jax.tree.flatten(like)
        digest = hashlib.sha256(repr((self._shared, key, len(leaves))).encode()).hexdigest()
        path = self._folder / f"unfinished-{digest[:_DIGITS]}.npz"
        if path.exists():
            try:
                part = jax.tree.unflatten(structure, _read(path, len(leaves)))
            except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
                warn(f"{path} is damaged, so {what} is run again")
            else:
                warn(f"{what} is taken from an earlier run in {self._folder}, which was stopped")
                return part
        part = work()
        try:
            write_file(path, _packed(jax.tree.leaves(part)))
        except InputError:  # to stop here would lose this part, whose figures can still be printed
            warn(f"{self._folder}: finished parts cannot be written there, so they are lost if this run stops")
        return part


def clear(folder: Path) -> None:
    """For when the whole result is saved."""
    write_files(dict.fromkeys(folder.glob(_FILES)))


@cache
def library_fingerprint() -> str:
    """A checkout's code changes while its version stays the same."""
    folders = Path(__file__).parent.parent, Path(agents.__file__).parent, Path(envs.__file__).parent
    return " ".join(map(fingerprint, folders))


def _shared_key(scenario: Scenario, sample: Sample) -> str:
    """Less the settings of policies, so that mending those of one keeps the others."""
    world = {key: value for key, value in scenario.to_dict().items() if key != "policies"}
    versions = library_fingerprint(), jax.__version__, np.__version__
    machine = jax.default_backend(), jax.config.values["jax_enable_x64"]
    return json.dumps([versions, machine, world, sample.episodes, sample.seed])


def _policy_key(scenario: Scenario, given: object) -> str | None:
    is_ours = isinstance(given, str) and is_bundled(given)
    if not is_ours or scenario.behaviour.kind not in ("comply", *registry.BEHAVIOURS):
        return None
    settings = scenario._policy_settings(str(given))
    names = [each for each in (given, *settings.values()) if isinstance(each, str)]
    return repr((given, settings, [weights_fingerprint(name) for name in names]))


def _packed(arrays: list[np.ndarray]) -> bytes:
    file = io.BytesIO()
    np.savez(file, *arrays)
    return file.getvalue()


def _read(path: Path, count: int) -> list[np.ndarray]:
    """Each member is read whole before it is parsed, which is when its checksum is checked."""
    with zipfile.ZipFile(path) as archive:
        return [np.load(io.BytesIO(archive.read(f"arr_{number}.npy"))) for number in range(count)]
