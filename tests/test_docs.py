import re
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from evacgym.envs import as_agent

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"  # test_install.py follows it, from the wheel


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name)
@pytest.mark.slow
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, name(page), "exec"), names)


@pytest.mark.slow
def test_the_recipes_run():
    results = runpy.run_path(str(ROOT / "docs" / "recipes.py"))["results"]
    assert results["gap", 0] > 0 and np.isfinite(results["casualties over the optimum", "taught"])


@pytest.mark.parametrize("page", ["evacuee", "asters"])
@pytest.mark.slow
def test_an_environments_exact_baselines_are_as_its_page_says(page):
    heading, _, figures = re.findall(
        r"^\|.*", (ROOT / "docs" / "environments" / f"{page}.md").read_text("utf-8"), re.M
    )[-3:]
    env = gymnasium.make(f"evacgym/{page.title()}-v0")
    oracle = env.unwrapped.oracle()
    agents = [as_agent(policy, env, every_node=True) for policy in re.findall("`(.*?)`", heading)]
    returns = [oracle.value, *(oracle.evaluate(agent, every_node=True) for agent in agents)]
    assert re.findall(r"[-\d.]+", figures.replace("−", "-")) == [f"{float(each):.3f}" for each in returns]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_every_table_has_a_heading_a_rule_and_rows_as_wide():
    for page in PAGES:
        for table in re.findall(r"(?:^\|.*\n)+", page.read_text(encoding="utf-8"), re.M):
            lines = table.splitlines()
            assert re.match(r".*\n[-|: ]+\n.", table), (name(page), lines[0])
            assert len({len(re.findall(r"(?<!\\)\|", line)) for line in lines}) == 1, (name(page), lines[0])
