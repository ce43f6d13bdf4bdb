import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import evacgym
from tests.test_docs import TUTORIAL, examples

ROOT = Path(__file__).parent.parent
SOURCES = ["evacgym", "agents", "envs", "configs", "pyproject.toml", "README.md", "LICENSE"]


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
@pytest.mark.slow
def test_installed_outside_the_checkout_it_has_every_file_and_runs(way, tmp_path):
    source, site, elsewhere = tmp_path / "source", tmp_path / "site", tmp_path / "elsewhere"
    source.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, source)
    files = {path.relative_to(source) for name in SOURCES for path in (source / name).rglob("*") if path.is_file()}
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if way == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        [package] = tmp_path.glob("*.whl")
    else:
        for step in (["init"], ["add", "."], ["-c", "user.name=a", "-c", "user.email=a@example.org", "commit", "-ma"]):
            run("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--no-compile", "--target", site, package)

    assert {path.name for path in site.iterdir() if "dist-info" not in path.name} == {"bin", "evacgym"}
    assert not [path for path in files if not (site / path).exists() and not (site / "evacgym" / path).exists()]
    for name in ("agents", "envs"):  # as most users have
        (elsewhere / name).mkdir(parents=True)
        (elsewhere / name / "__init__.py").write_text("raise RuntimeError")
    program = "import sys, evacgym.envs, evacgym.cli; print(evacgym.envs.__file__); evacgym.cli.main(sys.argv[1:])"
    arguments = "compare", "acyclic-school", "--policies", "asters", "--episodes", "2", "--json"
    output = run(sys.executable, "-c", program, *arguments, cwd=elsewhere, env=os.environ | {"PYTHONPATH": str(site)})
    where, summary = output.splitlines()
    assert Path(where).is_relative_to(site) and json.loads(summary)["people"] == 330
    if way == "wheel":
        a_type_checker_sees_the_public_names(site, elsewhere)
        the_tutorial_runs(site, elsewhere)


def the_tutorial_runs(site, folder):
    """With XLA's optimiser, as a user has it."""
    environment = os.environ | {"PYTHONPATH": str(site), "XLA_FLAGS": ""}
    said = run(sys.executable, "-c", "\n".join(examples(TUTORIAL)), cwd=folder, env=environment)
    assert "loses 0.0398 people" in said and (folder / "curve.png").exists()


def a_type_checker_sees_the_public_names(site, folder):
    names = [f"evacgym.{name}" for name in evacgym.__all__] + [f"evacgym.envs.{name}" for name in evacgym.envs.__all__]
    lines = ["import evacgym", *(f"reveal_type({name})" for name in names), "evacgym.compaer", "evacgym.compare('toy')"]
    (folder / "program.py").write_text("\n".join(lines))
    options = "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"
    environment = os.environ | {"MYPYPATH": str(site)}
    command = [sys.executable, "-m", "mypy", *options, "program.py"]
    said = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=environment).stdout
    assert said.count("Revealed type") == len(names) and 'Revealed type is "Any"' not in said
    assert 'no attribute "compaer"' in said and 'Missing positional argument "policies"' in said and "2 errors" in said
