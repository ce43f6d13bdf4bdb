"""One plan of each planner, and a step of the automaton, beside the paper's method in plain Python where we have it."""

import copy
import statistics
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import evacgym
from benchmarks.measure import Figure, Row, Size, duration, in_turn, seconds_of, timed
from benchmarks.yardsticks import plain_automaton, require_same_mean
from evacgym.agents.c_casters import CCasters
from evacgym.agents.lookout import Lookout
from evacgym.automaton.episodes import cells
from evacgym.automaton.world import CellWorld
from evacgym.rollout.resolve import resolve
from evacgym.scenario.behaviours import Delayed
from evacgym.scenario.methods import solve
from evacgym.solvers import nhsmdp
from evacgym.studies.planners import crowded
from tests.capacitated import Ledger
from tests.value_iteration import rewards, value_iteration

EVERYWHERE = {"crowd.start": "rooms-and-halls"}


def asters(size: Size) -> Figure:
    """The NHSMDP for every sighting, location and harm included."""
    building = evacgym.load_building(size.pick("acyclic-school", "toy"))
    graph, reward = building.graph, rewards(building)
    horizon = size.pick(300, 10)

    def ours() -> None:
        process = nhsmdp.make_process(graph, horizon, nhsmdp.Objective())
        jax.block_until_ready(nhsmdp.solve(process, np.arange(graph.nodes)).values)

    def plain() -> None:
        for node in graph.ids:
            value_iteration(building, reward, node, horizon)

    return duration(timed(size, ours, repeats=20).median, baseline=seconds_of(plain))


def c_casters(size: Size) -> Figure:
    scenario = evacgym.load_scenario(size.pick("acyclic-school", "toy"), EVERYWHERE | {"horizon": size.pick(300, 20)})
    graph, people = scenario.building.graph, scenario.people
    threat = size.pick(6, graph.ids[0])
    walking = np.zeros((graph.walk().max(), len(graph.tail)), int)
    crowd = dict(zip(graph.ids, people.tolist(), strict=True))

    def ours() -> None:
        planner = CCasters().planner(scenario)  # a new one, so that nothing is remembered from the last repeat
        jax.block_until_ready(planner.plan((graph.index(threat),), people, walking, 0))

    def plain() -> None:
        Ledger(scenario.building, crowd, [threat], scenario.horizon).plan()

    return duration(timed(size, ours, repeats=20).median, baseline=seconds_of(plain))


def lookout(size: Size) -> Figure:
    """The mean over the seconds of some episodes in which anyone is inside, one episode at a time."""
    scenario = evacgym.load_scenario(size.pick("cyclic-school", "toy"), EVERYWHERE | {"horizon": size.pick(300, 10)})
    views = evacgym.trace(scenario, "lookout", episodes=size.pick(8, 1)).view
    is_anyone_inside = views.standing.any(axis=2) | views.walking.any(axis=(2, 3))
    policy = Lookout()
    unused = policy.start(scenario.briefing())
    decisions = []
    for episode, second in np.argwhere(is_anyone_inside):
        if second == 0:
            memory = copy.deepcopy(unused)
        view = jax.tree.map(lambda each, at=(episode, second): each[at][None], views)
        decisions.append(seconds_of(partial(policy.act, memory, view, None)))
    return duration(statistics.mean(decisions))


def lagrangian(size: Size) -> Figure:
    """A first plan for the paper's second example, forecast included."""
    scenario = evacgym.load_scenario("luh-floor")
    graph = scenario.building.graph
    guide = resolve("lagrangian", scenario).start(scenario)
    arrivals = np.diag(scenario.people).astype(np.float32)[guide.starts, None]

    def plan() -> None:
        guide.ways.clear()
        guide.plan(0, guide.hazard.chances((graph.index("L4"),), 0), arrivals)

    return duration(timed(size, plan).median)


def flow(method: str, size: Size) -> Figure:
    """The slowest of some test buildings, with a delayed crowd, at the largest size in the BB_Evac paper."""
    dimensions = size.pick({"nodes": 200, "people": 3500, "deadline": 225}, {"nodes": 20, "people": 20, "deadline": 30})
    problems = [crowded(number, **dimensions) for number in range(size.pick(4, 1))]
    return duration(max(seconds_of(partial(solve, method, problem, Delayed(), 300)) for problem in problems))


def automaton(size: Size) -> Figure:
    scenario = evacgym.load_scenario("museum", size.pick({}, {"horizon": 10}))
    world = CellWorld(scenario)
    episodes, plain_episodes = size.pick(128, 4), size.pick(3, 1)
    saved = {}

    def ours() -> None:
        saved["ours"] = cells(scenario, episodes=episodes).saved[:, -1]

    def plain() -> None:
        saved["plain"] = [plain_automaton(world, scenario.horizon, episode) for episode in range(plain_episodes)]

    own, other = in_turn(size, ours, plain, repeats=1)
    require_same_mean("the plain automaton", saved["ours"], statistics.mean(saved["plain"]), plain_episodes)
    steps, plain_steps = episodes * scenario.horizon, plain_episodes * scenario.horizon
    return duration(own.median / steps, baseline=other.median / plain_steps)


PLANNERS = {
    "`asters`, every sighting": asters,
    "`c-casters`, 510 people": c_casters,
    "`lookout`, mean decision, cyclic school": lookout,
    "`lagrangian`, `luh-floor`": lagrangian,
    "`bb-ip`": partial(flow, "bb-ip"),
    "`bb-evac`": partial(flow, "bb-evac"),
    "`ccrp`": partial(flow, "ccrp"),
    "Automaton, one museum step": automaton,
}


def rows(size: Size) -> Iterator[Row]:
    for planner, measure in PLANNERS.items():
        yield {"Planner": planner, "Time": measure(size)}
