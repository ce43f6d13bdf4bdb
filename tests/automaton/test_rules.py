import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evacgym import to_networkx
from evacgym.automaton import rules
from evacgym.automaton.rules import INSIDE, SAVED
from evacgym.automaton.world import CellWorld
from evacgym.sim.layout import pad
from tests.grids import drawn

ROOM = "E..... .##.#. ...... .#.... ....#E"
STEP = jax.jit(rules.step)
MANY = jax.jit(jax.vmap(rules.step, (None, None, 0)))


def begin(scenario, seed=0):
    world = CellWorld(scenario)
    start = world.draw(seed, 0)
    return world.floor(start), rules.place(world.floor(start), pad(start.people))


def pair(first, second, **settings):
    scenario = drawn(ROOM, cells={"people": 2} | settings)
    index, (floor, people) = scenario.building.graph.index, begin(scenario)
    return index, floor, people._replace(cell=np.int32([index(first), index(second)]))


def next_cells(floor, people):
    return np.asarray(MANY(floor, people, jax.random.split(jax.random.key(0), 20_000)).cell)


@given(seed=st.integers(0, 1000), beta=st.floats(0, 10), strength=st.floats(0.01, 50), hidden=st.integers(0, 2))
def test_nobody_shares_a_cell_passes_a_wall_or_is_lost(seed, beta, strength, hidden):
    settings = {"people": 16, "beta": beta, "strength": strength, "hidden_exits": hidden, "fear": 0}
    scenario = drawn(ROOM, cells=settings, threat={"kind": "static", "nodes": ["f0r3c6"], "reach": 0})
    points = np.array([(node.x, node.y) for node in scenario.building.nodes])
    floor, people = begin(scenario, seed)
    fate = np.asarray(floor.fate)
    for key in jax.random.split(jax.random.key(seed), 20):
        before, people = np.asarray(people.cell), STEP(floor, people, key)
        after, was_inside = np.asarray(people.cell), fate[before] == INSIDE
        assert len(set(after[was_inside])) == was_inside.sum()
        assert np.abs(points[after] - points[before]).sum(axis=1).max() <= 1
        assert (after == before)[~was_inside].all()
        assert not set(after[after != before]) & set(before[was_inside])


def test_moves_are_as_frequent_as_the_formula_says():
    index, floor, people = pair("f0r3c4", "f0r3c5", strength=0.7, beta=1.5)
    trail = np.random.default_rng(0).random(len(floor.fate), np.float32)
    # The first came from the west and left a footprint there. The second blocks the east, and can reach none of these.
    people = people._replace(trail=trail, previous=np.int32([index("f0r3c3")] * 2), footprint=np.float32([0.25, 0]))
    free = [index(name) for name in ("f0r3c4", "f0r2c4", "f0r4c4", "f0r3c3")]
    weights = np.exp(0.7 * (-np.array([4, 4, 3, 4]) + 1.5 * (trail[free] - [0, 0, 0, 0.25])))
    frequencies = np.bincount(next_cells(floor, people)[:, 0], minlength=len(trail)) / 20_000
    assert frequencies[free] == pytest.approx(weights / weights.sum(), abs=0.012)
    assert frequencies[free].sum() == pytest.approx(1)


def test_a_cell_that_two_want_goes_to_one_by_a_fair_lot():
    index, floor, people = pair("f0r1c2", "f0r2c1", strength=50)
    out = next_cells(floor, people) == index("f0r1c1")
    assert (out.sum(axis=1) == 1).all()
    assert out[:, 0].mean() == pytest.approx(0.5, abs=0.012)


def test_a_footprint_is_left_behind_and_fades():
    index, floor, people = pair("f0r1c3", "f0r5c1", strength=50, decay=0.75)
    people = STEP(floor, STEP(floor, people, jax.random.key(0)), jax.random.key(1))
    assert [people.trail[index(f"f0r1c{column}")] for column in (1, 2, 3, 4)] == [0, 0.75, 0.75**2, 0]


@pytest.mark.parametrize("threats", [[], ["f0r2c1"], ["f0r1c2", "f0r3c5"]])
def test_with_a_strong_static_field_a_lone_walker_takes_the_shortest_safe_path(threats):
    threat = {"kind": "static", "nodes": threats, "reach": 0} if threats else {"kind": "none"}
    scenario = drawn(ROOM, cells={"people": 1, "strength": 50}, threat=threat)
    safe = to_networkx(scenario.building)
    safe.remove_nodes_from(threats)
    shortest = nx.multi_source_dijkstra_path_length(safe, {"f0r1c1", "f0r5c6"})
    floor, _ = begin(scenario)
    for name, length in shortest.items():
        start = rules.place(floor, np.int32([scenario.building.graph.index(name)]))
        end = jax.jit(rules.run)(floor, start, jax.random.key(0), np.int32(50))
        assert (floor.fate[end.cell[0]], end.steps[0]) == (SAVED, length)


@given(seed=st.integers(0, 1000))
def test_the_papers_own_trail_follows_its_formula_and_nobody_stays_who_can_move(seed):
    floor, people = begin(drawn(ROOM, cells={"people": 12, "trail": "flow", "staying": False, "decay": 0.75}), seed)
    to, fate, trail = np.asarray(floor.to), np.asarray(floor.fate), np.zeros(len(floor.fate))
    for key in jax.random.split(jax.random.key(seed), 8):
        inside, before = fate[people.cell] == INSIDE, np.asarray(people.cell)
        chances = np.asarray(jax.nn.softmax(rules.preferences(floor, people)))
        for person in np.flatnonzero(inside):
            free = [k for k, cell in enumerate(to[before[person]]) if cell not in before[inside]]
            weights = np.exp(np.asarray(floor.pull)[before[person], free] + 2 * trail[to[before[person], free]])
            assert chances[person, free or [0]] == pytest.approx(weights / weights.sum() if free else [1], abs=1e-5)
        people = STEP(floor, people, key)
        was, now = (np.isin(np.arange(len(fate)), cells[inside]) for cells in (before, np.asarray(people.cell)))
        trail = 0.75 * (trail + now - was)
        assert np.asarray(people.trail) == pytest.approx(trail, abs=1e-6)
