"""The settings of the manual, which `make docs` builds."""

import inspect
import re
from functools import cached_property

import pydantic
import typer
from pygments.lexers.special import TextLexer
from sphinx import addnodes

import evacgym
import evacgym.envs
from evacgym.cli import app as commands

project = "evacgym"
release = evacgym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 4

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser will not fetch the excerpts from file://
html_static_path = ["_static"]
html_css_files = ["manual.css"]

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Keys", "params_style")]
toc_object_entries_show_parents = "hide"

# A docstring's `Class`, `Class.member` or `public_function` becomes a link. A single word may be an argument's name.
_FUNCTIONS = [name for name in (*evacgym.__all__, *evacgym.envs.__all__) if "_" in name]
_NAME = re.compile(rf"`([A-Z][a-z]\w+(?:\.\w+)?|{'|'.join(_FUNCTIONS)})`")


def _command_help() -> str:
    """A section for each command, with what its `--help` prints."""
    root = typer.main.get_command(commands)
    parent = root.context_class(root, info_name="evacgym", terminal_width=88)
    return "".join(
        f"\n## `{name}`\n\n```text\n{command.get_help(root.context_class(command, parent, name))}\n```\n"
        for name, command in root.commands.items()
    )


def _read_page(app, page, source):
    """In the site, the README is the front page."""
    source[0] = source[0].replace("../README.md", "index.md")
    if page == "reference/commands":
        source[0] += _command_help()


def _add_links_and_defaults(app, what, name, thing, options, lines):
    is_settings = inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel)
    for key, field in thing.model_fields.items() if is_settings else ():
        if isinstance(field.default, int | float | str):
            shown = str(field.default).lower() if isinstance(field.default, bool) else field.default
            lines[:] = [re.sub(rf"^    {key}:", f"    {key} (default `{shown}`):", line) for line in lines]
    lines[:] = [_NAME.sub(r":py:obj:`.\1`", line) for line in lines]


def _hide_signature(app, what, name, thing, options, signature, returned):
    """Of a class whose docstring lists its fields, and not its arguments."""
    if signature and inspect.isclass(thing) and "Args:" not in thing.__doc__:
        return "", None


def _skip_fields(app, what, name, thing, skip, options):
    """Their class's docstring explains them."""
    return skip or not (inspect.isroutine(thing) or isinstance(thing, property | cached_property))


def _hide_private_modules(app, doctree):
    for prefix in list(doctree.findall(addnodes.desc_addname)):
        if prefix.astext() not in ("evacgym.", "evacgym.envs."):
            prefix.parent.remove(prefix)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _read_page)
    app.connect("autodoc-process-docstring", _add_links_and_defaults, priority=100)  # before napoleon
    app.connect("autodoc-process-signature", _hide_signature)
    app.connect("autodoc-skip-member", _skip_fields)
    app.connect("doctree-read", _hide_private_modules)
