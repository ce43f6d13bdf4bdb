"""The reference holds every public name, and the docstrings from which it is made agree with the code."""

import dataclasses
import inspect
import pkgutil
import re
import typing
from functools import cached_property
from pathlib import Path

import pydantic
import pytest

import evacgym
import evacgym.envs
from evacgym import names
from evacgym.envs import make

PAGES = "".join(
    page.read_text(encoding="utf-8") for page in sorted((Path(__file__).parent.parent / "docs/reference").glob("*.md"))
)
# Each entry's name, and the members that it shows: "" for all of them, and None for none.
ENTRIES = {
    found[1]: found[2] and found[2].removeprefix("\n   :members:")
    for found in re.finditer(r"^\.\. auto\w+:: (\S+)(\n   :members:.*)?", PAGES, re.M)
}
PUBLIC = [f"{module.__name__}.{name}" for module in (evacgym, evacgym.envs) for name in module.__all__]
# A user only hands these back to the library.
OPAQUE = {"BatchState", "Geometry", "Problem", "Table", "World"}


def load(name):
    if name in PUBLIC:  # `evacgym.score` must not be taken for a module
        module, _, attribute = name.rpartition(".")
        name = f"{module}:{attribute}"
    return pkgutil.resolve_name(name)


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("evacgym")


def members(kind):
    """Its own public methods and properties, as plain functions."""
    found = {}
    for name, member in vars(kind).items():
        if isinstance(member, property | cached_property):
            found[name] = member.fget if isinstance(member, property) else member.func
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            found[name] = getattr(kind, name)
    return {name: each for name, each in found.items() if not name.startswith(("_", "model_post_init"))}


def shown_members(name):
    listed = ENTRIES[name]
    if listed is None:
        return {}
    own = members(load(name))
    return {each: own[each] for each in re.findall(r"\w+", listed)} or own


def fields(kind):
    if dataclasses.is_dataclass(kind):
        found = [field.name for field in dataclasses.fields(kind)]
    elif issubclass(kind, pydantic.BaseModel):
        found = kind.model_fields
    else:
        found = getattr(kind, "_fields", inspect.get_annotations(kind))
    return {name for name in found if not name.startswith("_")}


def explained(thing, section):
    """The names that have some words in a section of its own docstring."""
    found = re.search(rf"^{section}:\n((?:    .*\n?)+)", inspect.cleandoc(thing.__doc__ or ""), re.M)
    return re.findall(r"^    \**(\w+): \S", found[1], re.M) if found else []


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def classes_in(annotation):
    if is_ours(annotation):
        yield annotation
    for part in typing.get_args(annotation):
        yield from classes_in(part)


CLASSES = {name: load(name) for name in ENTRIES if inspect.isclass(load(name))}
FUNCTIONS = {name: load(name) for name in ENTRIES.keys() - CLASSES.keys()} | {
    f"{name}.{member}": function for name in CLASSES for member, function in shown_members(name).items()
}


def test_every_public_name_is_in_the_reference():
    constants = re.findall(r"^\.\. py:data:: (\S+)", PAGES, re.M)
    assert not set(PUBLIC) - {*ENTRIES, *constants}
    assert not set(constants) - set(PUBLIC)


def test_a_public_class_shows_all_its_members():
    for name in CLASSES.keys() & PUBLIC:
        assert shown_members(name).keys() == members(CLASSES[name]).keys(), name


def test_every_bundled_policy_behaviour_and_learner_is_in_the_reference():
    addresses = [*names.POLICIES.values(), *names.BEHAVIOURS.values()]
    addresses += [learner.settings for learner in names.LEARNERS.values()]
    assert not {address.replace(":", ".") for address in addresses} - ENTRIES.keys()


def test_whatever_a_function_gives_or_a_field_holds_is_in_the_reference():
    annotations = [inspect.signature(function).return_annotation for function in FUNCTIONS.values()]
    annotations += [
        annotation
        for kind in CLASSES.values()
        for field, annotation in inspect.get_annotations(kind).items()
        if field in fields(kind)
    ]
    given = {kind for annotation in annotations for kind in classes_in(annotation)}
    assert {kind.__name__ for kind in given - {*CLASSES.values()}} == OPAQUE


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_a_function_explains_just_the_arguments_that_it_has(name):
    function = FUNCTIONS[name]
    assert function.__doc__
    assert explained(function, "Args") == arguments(function)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_just_the_fields_that_it_has(name):
    kind = CLASSES[name]
    assert kind.__doc__
    assert not kind.__doc__.startswith(f"{kind.__name__}("), "this docstring was written by Python"
    if explained(kind, "Args"):
        assert explained(kind, "Args") == arguments(kind)
    in_the_reference = [each for each in kind.__mro__ if each in CLASSES.values()]
    told = {field for each in in_the_reference for part in ("Args", "Attributes") for field in explained(each, part)}
    assert not fields(kind) - told
    assigned = re.findall(r"self\.(\w+)", inspect.getsource(kind))
    assert not set(explained(kind, "Attributes")) - {*fields(kind), *assigned}


def test_make_pure_explains_just_the_options_of_the_environments():
    options = set(make._COMMON)
    for address in (names.SINGLE_AGENT | names.MULTI_AGENT).values():
        kind = pkgutil.resolve_name(address)
        options |= {*arguments(kind.adapt_scenario), *arguments(kind.build)} - {"scenario", "size"}
    assert set(explained(evacgym.envs.make_pure, "Keyword Args")) == options
