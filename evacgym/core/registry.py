"""Finding a policy, a behaviour, a measure or an environment by its name. Each is imported on first use."""

import importlib
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from evacgym.core.errors import InputError, unknown
from evacgym.core.reads import note_made


class LearnerNames(NamedTuple):
    """Apart, so that playing a run's weights does not load what trained them."""

    settings: str  # a `RunSettings`
    agent: str  # from a checkpoint to a `TrainedAgent`
    trainer: str  # from settings to a context that gives a `Trainer`
    extra: str | None = None  # that training needs to have installed


# From a name to its `module:attribute`. The package's `names.py` fills these, so that this layer knows of none above.
POLICIES: dict[str, str] = {}
BEHAVIOURS: dict[str, str] = {}
MEASURES: dict[str, str] = {}
ENVIRONMENTS: dict[str, str] = {}
LEARNERS: dict[str, LearnerNames] = {}


def load(target: str) -> Any:
    """The object at `module:attribute`."""
    module, _, attribute = target.partition(":")
    return getattr(importlib.import_module(module), attribute)


def create(what: str, name: str, table: Mapping[str, str], settings: Mapping[str, Any], place: str) -> Any:
    """Load `name`, from `table` or as `module:attribute`; of a class, make one with `settings`."""
    from evacgym.core.fingerprints import code_fingerprint
    from evacgym.core.schema import Schema  # here, so that `import evacgym` does not wait for pydantic

    target = table.get(name, name)
    module, _, attribute = target.partition(":")
    if not (attribute and module) or module.startswith("."):
        raise InputError(f"{unknown(what, name, table)} (name your own as module:attribute)")
    try:
        is_new, loaded = module not in sys.modules, importlib.import_module(module)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"{what} {name!r}: cannot import {module!r}: {error}") from None
    if name not in table:
        code_fingerprint(loaded, is_new)
    if not hasattr(loaded, attribute):
        public = [each for each in vars(loaded) if not each.startswith("_")]
        raise InputError(f"{what} {name!r}: {unknown('attribute', attribute, public)}")
    found = getattr(loaded, attribute)
    if not isinstance(found, type):
        if settings:
            raise InputError(f"{place}: only a class takes settings, and {name!r} is not one")
        return found
    # A file may name any class, so it is called only if it looks like what was asked for.
    methods = {"policy": ("act",), "behaviour": ("build", "outcomes", "worth")}.get(what, ("__call__",))
    if not any(method in dir(found) for method in methods):
        raise InputError(f"{name!r} is not a {what}: it has no method {methods[0]}")
    if issubclass(found, Schema):
        return note_made(place, found.parse(settings, place))
    try:
        return note_made(place, found(**settings))
    except TypeError as error:
        raise InputError(f"{place}: {error}") from None
