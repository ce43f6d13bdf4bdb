"""Everything that a program can be written against, as plain data.

`python -m tests.released.surface` prints it. Each release keeps that output in `tests/stored/`.
"""

import dataclasses
import inspect
import json

import pydantic
import typer

import evacgym
import evacgym.envs
from evacgym.cli import app


def parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [shown(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def shown(default):
    return type(default).__name__ if isinstance(default, pydantic.BaseModel) else repr(default)


def members(kind):
    """The public members that our own code gives a class: a method's parameters, and nothing for the rest."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith("evacgym")]
    names = {name for each in ours for name in vars(each)} | set(getattr(kind, "model_fields", ()))
    names |= {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    public = sorted(name for name in names if name == "_repr_html_" or not name.startswith(("_", "model_")))
    found = {name: getattr(kind, name, None) for name in public}
    return {name: parameters(each) if callable(each) else [] for name, each in found.items()}


def describe(name, thing):
    """A function's parameters, or a class's members. Of a class that a function returns, its members too."""
    if inspect.isclass(thing):
        if issubclass(thing, pydantic.BaseModel):
            thing.model_rebuild(force=True)  # it has no signature until it is first used
        made = (
            {} if issubclass(thing, Exception) or getattr(thing, "_is_protocol", False) else {name: parameters(thing)}
        )
        return made | {f"{name}.{member}": each for member, each in members(thing).items()}
    if not callable(thing):
        return {name: []}
    result = inspect.signature(thing).return_annotation
    returned = members(result) if inspect.isclass(result) else {}
    return {name: parameters(thing)} | {f"{name}().{member}": each for member, each in returned.items()}


def names():
    modules = evacgym, evacgym.envs
    found = [describe(f"{each.__name__}.{name}", getattr(each, name)) for each in modules for name in each.__all__]
    return {name: each for described in found for name, each in described.items()}


def commands():
    """Each command's arguments in order, and its flags with their defaults."""
    root = typer.main.get_command(app)
    return {
        name: {
            "arguments": [[each.nargs, each.required] for each in command.params if each.param_type_name == "argument"],
            "flags": {
                flag: [each.required, each.is_flag, str(each.default)]
                for each in command.params
                if each.param_type_name == "option"
                for flag in each.opts + each.secondary_opts
            },
        }
        for name, command in ({"": root} | root.commands).items()
    }


def surface():
    features = {name: list(getattr(evacgym.envs, name)) for name in evacgym.envs.__all__ if name.endswith("_FEATURES")}
    return {"names": names(), "commands": commands(), "catalogue": evacgym.catalogue(), "features": features}


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in rows.items())
        + "\n}"
        for part, rows in surface().items()
    ]
    print("{" + ",\n".join(parts) + "}")
