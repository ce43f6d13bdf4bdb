"""Filling the templates of pages. Whatever is put in is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from evacgym.core.version import __version__
from evacgym.core.writing import SIGNATURE

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def fill(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values, signature=SIGNATURE, version=__version__)
