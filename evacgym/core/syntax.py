"""YAML and JSON as plain data, with nothing lost in silence and nothing that grows without limit.

YAML is read by the rules of version 1.2, not PyYAML's 1.1, in which `007` is 7, `no` is false and `1e3` is text.
"""

import json
import re
from dataclasses import dataclass
from typing import Any, Self

import yaml

from evacgym.core.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 4_000_000  # in one file, counting what aliases repeat

Lines = dict[tuple[int, Any], int]  # from a list's or mapping's id(), and an index or key in it

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,99}")
_DECIMAL = re.compile(r"[-+]?(?:(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)\Z")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NOT_FINITE = (".inf", "+.inf", "-.inf", ".nan")
_ODD_SPACE = "[\u00a0\u2000-\u200b\u202f\u3000]"  # as text from a web page or a word processor has
_ODD_START = re.compile(f"(?:-|[a-z_]+:)?{_ODD_SPACE}")  # where a plain space would have indented or parted something
_USE_PLAIN_SPACES = "has a non-breaking or other special space; replace each with a plain space"
_NO_KEY, _MERGE = object(), object()


class Numeral(float):
    """A number that remembers how it was written, in case it is a name: rooms 1.1 and 1.10 are not the same room."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, text: str) -> Self:
        numeral = super().__new__(cls, text)
        numeral.text = str(text)
        return numeral


def whole_or_text(text: str) -> int | str:
    """A whole number only where printing it gives `text` back."""
    return int(text) if _WHOLE.fullmatch(text) else text


def too_deep(place: object) -> InputError:
    return InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels; flatten it")


def too_many(place: object) -> InputError:
    return InputError(f"{place}: over the limit of {MAX_VALUES:,} values in a file; remove what is not needed")


def parse_json(text: str, source: object) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for key, value in pairs:
            if key in data:
                raise InputError(f"{source}: the key {key!r:.60} is repeated, after {data!r:.80}; keep one")
            data[key] = value
        return data

    try:
        data = json.loads(text, object_pairs_hook=mapping, parse_float=Numeral, parse_int=whole_or_text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}: not valid JSON: {error}{_json_cause(text, error.pos)}") from None
    except RecursionError:
        raise too_deep(source) from None
    level = [[data]]
    for _ in range(MAX_DEPTH + 1):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inside for value in values if type(value) in (dict, list)]
    if level:
        raise too_deep(source)
    return data


def parse_yaml(text: str, source: object, lines: Lines | None = None) -> Any:
    """The one document in `text`. If `lines` is given, it is filled with the line of every entry."""
    builder = _Builder(source, lines)
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        begun = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        cause = _yaml_cause(text, line)
        raise InputError(f"{source}: not valid YAML: line {line + 1}: {error.problem}{begun}{cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in builder.open[0].items if document is not None]
    if len(documents) > 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents, parted by '---'; keep one")
    return documents[0] if documents else None


def fence_cause(text: str) -> str:
    """The end of a message, for text that was copied from Markdown with its fence."""
    fence = re.search(r"(?m)^[ \t]*```", text)
    if fence is None:
        return ""
    line = text.count("\n", 0, fence.start()) + 1
    return f"; line {line} is a Markdown fence, so keep only what is between the lines of ```"


def _yaml_cause(text: str, fault: int) -> str:
    """What a person cannot see in the parser's words. The parser may stop a line after it."""
    if fence := fence_cause(text):
        return fence
    near = list(enumerate(text.split("\n"), 1))[max(fault - 1, 0) : fault + 1]
    for number, line in reversed(near):
        if re.match(r"[ -]*\t", line):
            return f"; line {number} has a tab, so indent with spaces, not tabs"
        if re.search(f"(^[ -]*|[:,]){_ODD_SPACE}", line):
            return f"; line {number} {_USE_PLAIN_SPACES}"
    return ""


def _json_cause(text: str, fault: int) -> str:
    if fence := fence_cause(text):
        return fence
    rest = text[fault:]
    if re.match(_ODD_SPACE, rest):
        return f"; it {_USE_PLAIN_SPACES}"
    if rest.startswith(("'", "“", "”", "‘")):
        return '; put text between straight double quotes, "like this"'
    if rest.startswith(("//", "/*", "#")):
        return "; JSON has no comments, so remove them"
    if rest.startswith(("]", "}")) and text[:fault].rstrip().endswith(","):
        return "; remove the comma before it"
    return ""


def dump_yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Quotes text that either version of YAML would take for something else."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", _DECIMAL, list("-+.0123456789"))
_Dumper.add_representer(Numeral, lambda dumper, number: dumper.represent_float(float(number)))


@dataclass
class _Open:
    """A list or mapping that has begun and not yet ended."""

    items: Any
    anchor: str | None = None
    before: int = 0  # values in the file when it began
    height: int = 1
    key: Any = _NO_KEY
    merged: Any = None


class _Builder:
    """Builds data from the parser's events without recursion, and measures aliases without expanding them."""

    def __init__(self, source: object, lines: Lines | None) -> None:
        self.source, self.lines, self.line = source, lines, 0
        self.open, self.values = [_Open([])], 0
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, how many values it holds, and its height

    def take(self, event: Any) -> None:
        self.line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 16
            self._begin(size, 0)
            self._end(self._scalar(event), size, 0, event.anchor)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._check_tag(event.tag, "seq", "map")
            self._begin(1, 1)
            self.open.append(_Open({} if isinstance(event, yaml.MappingStartEvent) else [], event.anchor, self.values))
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self.open.pop()
            self._merge(done)
            self._end(done.items, 1 + self.values - done.before, done.height, done.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(
                    f"the alias *{event.anchor} names nothing that ends before it; if it is text, quote it"
                )
            value, size, height = self.anchors[event.anchor]
            if self.values + size > MAX_VALUES:
                raise self._error(f"aliases expand to over the limit of {MAX_VALUES:,} values; nest fewer of them")
            self._begin(size, height)
            self._end(value, size, height, None)

    def _scalar(self, event: Any) -> Any:
        self._check_tag(event.tag, "str", "int", "float", "bool", "null")
        text = event.value
        if not event.implicit[0] and (event.tag or "str").endswith("str"):
            return text
        is_key = isinstance(self.open[-1].items, dict) and self.open[-1].key is _NO_KEY
        if is_key and _ODD_START.match(text):  # a value may be a name, which can hold anything
            raise self._error(f"{text!r:.60} {_USE_PLAIN_SPACES}")
        if text in (word := text.lower(), text.upper(), text.capitalize()):
            if word in _WORDS:
                return _WORDS[word]
            if word in _NOT_FINITE:
                return float(word.replace(".", ""))
        if text == "<<" and is_key:
            return _MERGE
        return Numeral(text) if _DECIMAL.match(text) else whole_or_text(text)

    def _check_tag(self, tag: str | None, *plain: str) -> None:
        if tag is not None and tag.removeprefix("tag:yaml.org,2002:") not in plain:
            raise self._error(f"the tag {tag!r:.60} is not read; remove it, or quote the text")

    def _begin(self, size: int, height: int) -> None:
        self.values += size
        if self.values > MAX_VALUES:
            raise too_many(self.source)
        if len(self.open) + height > MAX_DEPTH + 1:
            raise too_deep(f"{self.source}: line {self.line}")
        if self.lines is not None and isinstance(items := self.open[-1].items, list):
            self.lines[id(items), len(items)] = self.line

    def _end(self, value: Any, size: int, height: int, anchor: str | None) -> None:
        if anchor and value is not _MERGE:
            self.anchors[anchor] = value, size, height
        parent = self.open[-1]
        parent.height = max(parent.height, height + 1)
        if isinstance(parent.items, list):
            parent.items.append(value)
        elif parent.key is _MERGE:
            parent.merged, parent.key = value if isinstance(value, list) else [value], _NO_KEY
        elif parent.key is not _NO_KEY:
            parent.items[parent.key], parent.key = value, _NO_KEY
        elif height:
            raise self._error("a key must be text, not a list or a mapping; remove the extra brackets")
        elif value in parent.items or (value is _MERGE and parent.merged is not None):
            raise self._error(f"the key {'<<' if value is _MERGE else value!r:.60} is repeated; keep one")
        else:
            parent.key = value
            if self.lines is not None:
                self.lines[id(parent.items), value] = self.line

    def _merge(self, done: _Open) -> None:
        for other in done.merged or ():
            if not isinstance(other, dict):
                raise self._error("'<<' takes a mapping, or a list of mappings")
            for key, value in other.items():
                done.items.setdefault(key, value)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: line {self.line}: {problem}")
