"""Imports run one way. `agents/` and `envs/` install under other names than their folders', which linters miss."""

import ast
import graphlib
import pkgutil
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import evacgym

ROOT = Path(__file__).parent.parent
FOLDERS = "evacgym", "agents", "envs", "configs"
# Lowest first. The empty name is the package itself, whose stub lists the public names.
LAYERS = [
    "core", "configs", "draw", "building", "formats", "sim", "solvers", "scenario", "rollout", "automaton", "envs",
    "agents", "analysis", "studies", "suite", "training", "experiment", "names", "", "cli", "__main__",
]  # fmt: skip


def modules():
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py*") if path.suffix != ".pyc"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        parts = parts if parts[0] == "evacgym" else ("evacgym", *parts)
        yield ".".join(parts).removesuffix(".__init__"), ".".join(parts[:-1]), ast.parse(path.read_text("utf-8"))


def by_statement(tree, package):
    """At the top of a file, inside a function, or for typing alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def by_string(tree):
    """Any string that starts as a module of ours does, so also the first part of an f-string."""
    texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return [found[1] for text in texts if (found := re.fullmatch(r"(evacgym\.[\w.]*)(:\w*)?", text))]


@pytest.fixture(scope="module")
def imports():
    graph = {name: set() for name, _, _ in modules()}
    for name, package, tree in modules():
        named = [*by_statement(tree, package), *by_string(tree)]
        graph[name] |= {each if each in graph else each.rpartition(".")[0] for each in named} & graph.keys() - {name}
    return graph


def test_every_kind_of_import_is_seen():
    source = """
import evacgym.top
if TYPE_CHECKING:
    from evacgym.typed import Name
def function():
    from ..inner import name
    return load("evacgym.named:attribute"), import_module(f"evacgym.{name}")
"""
    tree = ast.parse(source)
    assert set(by_statement(tree, "evacgym.sim")) == {"evacgym.top", "evacgym.typed.Name", "evacgym.inner.name"}
    assert set(by_string(tree)) == {"evacgym.named", "evacgym."}


def test_no_layer_imports_a_higher_one(imports):
    def rank(module):
        return LAYERS.index(f"{module}.".split(".")[1])

    edges = [(module, other) for module, others in imports.items() for other in others]
    assert {("evacgym.envs.guidance", "evacgym.sim.episode"), ("evacgym.names", "evacgym.agents.flows")} < set(edges)
    assert [(module, other) for module, other in edges if rank(other) > rank(module)] == []


def test_no_imports_form_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_only_the_tables_of_registered_names_import_by_string():
    assert [name for name, _, tree in modules() if by_string(tree)] == ["evacgym.names"]


def test_no_module_would_hide_a_public_name_once_imported():
    assert {each.name for each in pkgutil.iter_modules(evacgym.__path__[:1])} & set(evacgym.__all__) == set()


def test_no_folder_of_code_is_crowded():
    folders = [path.parent for top in (*FOLDERS, "tests", "benchmarks") for path in (ROOT / top).rglob("*.py")]
    assert {folder for folder in folders if folders.count(folder) > 17} == set()
