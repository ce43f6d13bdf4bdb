"""Pages are opened as local files in headless Chromium, with the network off."""

import base64
import io
import os
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect, sync_playwright

import evacgym
from evacgym import Building, Comparison, InputError
from evacgym.analysis.check import check
from evacgym.analysis.replays.frames import Frames
from evacgym.analysis.replays.replay import replay
from evacgym.building.drawing.floor_plan import plan_of
from evacgym.draw.colours import THREAT
from evacgym.rollout.crowd import Outcomes

SCRIPT = "</script><script>document.title='run'</script><img src=x onerror=document.title='run'>"
NAMES = {2: "<script>", 3: SCRIPT, 4: "=1+1", 5: r"$\frac{$"}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def scenario(*overrides):
    """The toy on two floors, with names that a careless page or plot would run."""
    data = evacgym.load_building("toy").to_dict()
    data["nodes"][4]["floor"] = 1
    for item in data["nodes"] + data["edges"]:
        item |= {key: NAMES.get(item[key], item[key]) for key in ("id", "source", "target") if key in item}
    building = Building.parse(data | {"name": SCRIPT, "sight": [[1, NAMES[2], NAMES[4], 6]]}, "test")
    return evacgym.load_scenario(building, ["horizon=40", "threat.reach=0", "threat.spawn=[1]", *overrides])


def result(episodes=4):
    counts = np.arange(episodes) % 7
    lost = {name: counts + k for k, name in enumerate(NAMES.values())}
    outcomes = {name: Outcomes(each, 20 - each, 0 * each, each, counts) for name, each in lost.items()}
    return Comparison(scenario(), 0, outcomes, counts // 2)


@pytest.fixture(scope="module")
def played():
    return replay(scenario(), {SCRIPT: "shelter", "run": "nearest-exit"})


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium on PATH; install `chromium`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page meets an error, asks for any other file, or runs a name."""
    page, faults, opened = browser.new_page(offline=True), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("data:", *opened)) or faults.append(request.url))

    def go(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield go
    assert not faults and page.title() != "run" and not page.locator("img[src=x]").count()
    page.close()


@pytest.mark.slow
def test_the_slider_shows_each_seconds_totals_crowd_and_sight(played, visit, tmp_path):
    played.save(tmp_path / "replay.html")
    page = visit(tmp_path / "replay.html")
    assert page.locator("h2").all_text_contents() == [SCRIPT, "run"]
    assert f"{SCRIPT} (room)" in page.locator("main title").all_text_contents()
    traces = [evacgym.trace(scenario(), policy) for policy in ("shelter", "nearest-exit")]
    assert traces[0].casualties.any() and traces[1].escaped.any() and traces[0].escaped.size != traces[1].escaped.size
    longest = max(traces, key=lambda trace: trace.escaped.size)
    for second in (played.seconds, 0, 4, 9):
        page.get_by_label("Second").fill(str(second))
        for section, trace in zip(page.locator("main section").all(), traces, strict=True):
            totals = trace.casualties, trace.escaped, trace.exposure
            casualties, escaped, exposure = (each[0, : second + 1][-1] for each in totals)
            inside = 20 - casualties - escaped
            assert list(map(int, section.locator("dd").all_text_contents())) == [casualties, escaped, inside, exposure]
            assert sum(map(int, section.locator(".count").all_text_contents())) == inside
            assert section.locator(".seen").count() == longest.seen[0, second].sum()


def test_the_page_plays_to_the_end_and_shows_one_floor(played, visit, tmp_path):
    played.save(tmp_path / "replay.html")
    page = visit(tmp_path / "replay.html")
    page.get_by_label("Second").fill(str(played.seconds - 2))
    page.get_by_role("button").click()
    expect(page.locator("#clock")).to_have_text(f"{played.seconds} s")
    expect(page.get_by_role("button")).to_have_text("Play")
    upstairs = page.locator("main .plan use").nth(4)
    before = upstairs.bounding_box()["width"]
    page.get_by_label("Floor", exact=True).select_option(label="Floor 1")
    assert upstairs.bounding_box()["width"] > before


def test_a_notebook_shows_a_replay_a_building_and_a_result(played, visit, tmp_path):
    shown = (each._repr_html_() for each in (played, played.scenario.building, result()))
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{''.join(shown)}", encoding="utf-8")
    page = visit(tmp_path / "notebook.html")
    expect(page.frame_locator("iframe").locator("[data-total=inside]").first).to_have_text("20")
    assert page.locator("figcaption").text_content() == f"{SCRIPT}: 6 nodes, 5 edges"
    assert page.locator("tbody th").all_text_contents() == [*NAMES.values(), "hindsight bound"]


def test_the_report_holds_the_table_and_its_plots(visit, tmp_path):
    result().save(tmp_path)
    page = visit(tmp_path / "report.html")
    means = [cell.split()[0] for cell in page.locator("tbody td:nth-child(2)").all_text_contents()]
    assert means == ["1.5", "2.5", "3.5", "4.5", "0.5"]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3


@pytest.mark.slow
def test_the_replay_and_the_report_show_where_and_when_risk_was_added(visit, tmp_path):
    patrolled, policies = scenario("threat.kind=patrol"), {SCRIPT: "shelter"}
    played = replay(patrolled, policies)
    regret = played.regret[SCRIPT]
    second, node = np.unravel_index(regret.argmax(), regret.shape)
    played.save(tmp_path / "replay.html")
    page = visit(tmp_path / "replay.html")
    worst = page.locator(".moments button").first
    expect(worst).to_have_text(f"{regret.max():.2f} at node {patrolled.building.graph.ids[node]}, {second} s")
    worst.click()
    expect(page.locator("output.regret")).to_have_text(f"{regret[: second + 1].sum():.2f}")
    assert page.locator("main rect.now").count() == (regret[second] >= 0.005).sum()

    compared = evacgym.compare(patrolled, policies, episodes=4)
    compared.save(tmp_path / "result")
    section = visit(tmp_path / "result" / "report.html").locator("section.regret")
    expect(section).to_contain_text(f"added {compared.causal.regret[SCRIPT].sum():.2f} casualties")
    assert section.locator("img").count() == 1


def test_names_stay_text_in_plots_and_tables(tmp_path):
    result().save(tmp_path)
    check(scenario()).draw(tmp_path / "plan.svg")
    plots = re.findall(r'base64,([^"]+)', (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(plots) == 3
    for plot in [*map(base64.b64decode, plots), (tmp_path / "plan.svg").read_bytes()]:
        assert {"<script>", "=1+1", r"$\frac{$"} <= set(ElementTree.fromstring(plot).itertext())
    assert "\n'=1+1," in (tmp_path / "episodes.csv").read_text()
    assert all(name in repr(result()) for name in NAMES.values())


def test_a_report_replaces_no_page_of_the_users(tmp_path):
    (tmp_path / "report.html").write_text("<p>Mine</p>")
    with pytest.raises(InputError, match="evacgym did not make it"):
        result().save(tmp_path)


@pytest.mark.slow
def test_a_result_may_be_larger_than_any_other_file(tmp_path):
    result(100_000).save(tmp_path)
    with (tmp_path / "result.json").open("a") as file:
        file.write(" " * 64_000_000)
    assert evacgym.load_comparison(tmp_path).summary() == result(100_000).summary()


def threat_pixels(gif, number):
    gif.seek(number)
    return (np.array(gif.convert("RGB"))[:-34] == ImageColor.getrgb(THREAT)).all(axis=-1)  # above the key


def test_a_gif_shows_the_same_moving_threat_on_both_sides(played, tmp_path):
    played.save(tmp_path / "replay.gif")
    gif = Image.open(io.BytesIO((tmp_path / "replay.gif").read_bytes()))
    assert gif.n_frames == played.seconds + 1
    first, later = threat_pixels(gif, 0), threat_pixels(gif, 2)
    assert first.any() and (first != later).any() and np.array_equal(*np.hsplit(later, 2))
    played.save(tmp_path / "replay.gif")  # it is known for ours


@pytest.mark.parametrize(
    "threat", [["kind=none"], ["kind=static", "nodes=[1,6]"], ["kind=fire", "spread=1"]], ids=lambda t: t[0]
)
@pytest.mark.slow
def test_a_threat_that_does_not_walk_is_drawn_at_every_node_it_holds(threat, tmp_path):
    played = replay(scenario(*(f"threat.{each}" for each in threat)), "shelter")
    marked = Frames(played.scenario, played.traces).danger(played.seconds).points
    held = {"kind=none": [], "kind=static": [0, 5]}.get(threat[0], played.longest.deadly[0, -1])
    assert np.array_equal(marked, plan_of(played.scenario.building.graph).points[held])
    assert len(marked) > 1 or threat == ["kind=none"]
    played.save(tmp_path / "replay.html")
    assert f'max="{played.seconds}"' in (tmp_path / "replay.html").read_text(encoding="utf-8")
