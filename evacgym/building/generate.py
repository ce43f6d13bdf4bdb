"""Fictional buildings from a seed: wings and loops of halls on a lattice, rooms along them, and stairs between floors.

The same arguments give the same building in every release, since results name generated buildings by number.
"""

import itertools
import random
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import Field

from evacgym.building.model import Building
from evacgym.core.schema import Number, Schema, Whole

Point = tuple[int, int]
Item = TypeVar("Item")
_SIDES = ((1, 0), (0, 1), (-1, 0), (0, -1))
_METRES = 9  # between halls


class _Request(Schema):
    seed: Whole = Field(ge=0)
    split: Literal["train", "test"]
    nodes: Whole | None = Field(ge=20, le=2000)
    floors: Whole | None = Field(ge=1, le=10)
    loops: Number | None = Field(ge=0, le=1)


class _Dice:
    """Draws that use only `random()`, the one method whose stream Python promises to keep."""

    def __init__(self, seed: str) -> None:
        self.uniform = random.Random(seed).random

    def one(self, *options: Item) -> Item:
        return options[int(self.uniform() * len(options))]

    def shuffled(self, items: Iterable[Item]) -> list[Item]:
        return sorted(items, key=lambda _: self.uniform())


class _Slot(NamedTuple):
    """A free side of a hall."""

    hall: Point
    side: Point
    floor: int


def generate_building(
    seed: int,
    *,
    split: str = "train",
    nodes: int | None = None,
    floors: int | None = None,
    loops: float | None = None,
) -> Building:
    """Make a fictional `Building`, with wings and loops of halls, rooms along them, and stairs between floors.

    The same arguments give the same building in every release. With only `seed` and `split`, it is the one that is
    named `generated-SPLIT-SEED`.

    Args:
        seed: The building's number.
        split: `"train"` or `"test"`. The two share no random stream.
        nodes: How many nodes it has, from 20 to 2,000. By default this is drawn from 40 to 80.
        floors: How many floors it has, from 1 to 10. A floor needs 20 nodes, so a small building may get fewer. By
            default it has 1 or 2, and one more for every 400 nodes.
        loops: The chance that a new wing closes a loop where it can. By default this is drawn from 0, 0.5 and 1.
    """
    _Request.parse({"seed": seed, "split": split, "nodes": nodes, "floors": floors, "loops": loops}, "generator")
    dice = _Dice(f"evacgym {split} {seed}")
    drawn_nodes, tall, drawn_loops = dice.one(*range(40, 81)), dice.uniform() < 0.3, dice.one(0, 0.5, 1)
    nodes = nodes or drawn_nodes
    floors = min(floors or 1 + tall + nodes // 400, nodes // 20)
    loops, halls = drawn_loops if loops is None else loops, round(nodes / floors * dice.one(0.33, 0.36, 0.4))
    while True:
        plan = _Plan(dice, _corridors(dice, halls, loops), floors)
        plan.add_exits(max(2, round(nodes / dice.one(14, 20, 30) / floors)))
        plan.add_stairs(max(2, nodes // floors // 40))
        plan.add_rooms(nodes - len(plan.nodes))
        if len(plan.nodes) == nodes:
            document = {"name": f"generated-{split}-{seed}", "nodes": plan.nodes, "edges": plan.edges}
            return Building.model_validate(document | {"sight": plan.sight})
        halls += 1 + halls // 20  # there was too little wall for the rooms


def _corridors(dice: _Dice, halls: int, loops: float) -> list[tuple[Point, Point]]:
    """Links between neighbouring halls. Corridors run between junctions, a few halls apart."""
    span = dice.one(2, 3, 3, 4), dice.one(2, 3, 3)
    junctions, budget = [(0, 0)], halls - 1
    links: list[tuple[Point, Point]] = []

    def corridor(start: Point, side: Point) -> list[Point]:
        return [(start[0] + step * side[0], start[1] + step * side[1]) for step in range(span[side[0] == 0] + 1)]

    def neighbours(point: Point) -> list[list[Point]]:
        return [run for run in (corridor(point, side) for side in _SIDES) if run[-1] in junctions]

    side = dice.one(*_SIDES)
    while budget > 0:
        offers = [(junctions[-1], side)] * (dice.uniform() < 0.4)  # a wing often goes straight on
        offers += [(dice.one(*junctions), dice.one(*_SIDES)) for _ in range(8)]
        offers = [offer for offer in offers if corridor(*offer)[-1] not in junctions]
        if not offers:
            continue
        closing = dice.uniform() < loops
        start, side = max(offers, key=lambda offer: closing and len(neighbours(corridor(*offer)[-1])) > 1)
        run = corridor(start, side)[: budget + 1]
        links += itertools.pairwise(run)
        budget -= len(run) - 1
        for back in neighbours(run[-1]) if closing else ():
            if back[-1] != start and budget >= len(back) - 2:
                links += itertools.pairwise(back)
                budget -= len(back) - 2
        junctions.append(run[-1])
    return links


class _Plan:
    """A building as it grows. Every floor has the same halls."""

    def __init__(self, dice: _Dice, links: list[tuple[Point, Point]], floors: int) -> None:
        self.dice, self.floors = dice, floors
        self.nodes: list[dict[str, Any]] = []
        self.edges: list[dict[str, Any]] = []
        self.joined = {*links, *((b, a) for a, b in links)}
        points = list(dict.fromkeys(itertools.chain(*links)))
        self.halls = {
            (point, floor): self._node("hall", _Slot(point, (0, 0), floor), capacity=40)
            for floor in range(floors)
            for point in points
        }
        pace = dice.one(2, 3, 3, 4)
        self.sight: list[list[int]] = []
        for floor in range(floors):
            for a, b in links:
                self._edge(self.halls[a, floor], self.halls[b, floor], pace, 20)
            for point, side in itertools.product(points, _SIDES[:2]):
                if self._leads(point, side) and not self._leads(point, _opposite(side)):
                    self.sight.append(self._run(point, side, floor))
        sides = [(point, side) for point in points for side in _SIDES if not self._leads(point, side)]
        self.free = [_Slot(*each, floor) for each in dice.shuffled(sides) for floor in range(floors)]

    def add_exits(self, count: int) -> None:
        """On the ground floor and far apart, for choice at the end of a corridor, all of which sees them."""
        taken: list[Point] = []

        def merit(slot: _Slot) -> float:
            apart = min((abs(slot.hall[0] - x) + abs(slot.hall[1] - y) for x, y in taken), default=1)
            return apart * (2 if self._leads(slot.hall, _opposite(slot.side)) else 1)

        for _ in range(count):
            slot = max((slot for slot in self.free if slot.floor == 0), key=merit)
            door = self._attach("exit", slot, self.dice.one(2, 2, 3), self.dice.one(2, 4, 4))
            self.sight.append([door, *self._run(slot.hall, _opposite(slot.side), 0)])
            taken.append(slot.hall)

    def add_stairs(self, count: int) -> None:
        for floor, _ in itertools.product(range(self.floors - 1), range(count)):
            above = (slot for slot in self.free if slot.floor == floor + 1)
            upper = next(slot for slot in above if slot._replace(floor=floor) in self.free)
            self.free.remove(upper)
            stair = self._attach("stair", upper._replace(floor=floor), 3, 4, capacity=20)
            self._edge(stair, self.halls[upper.hall, floor + 1], 4, 4)
            self.sight += [[stair, self.halls[upper.hall, level]] for level in (floor, floor + 1)]

    def add_rooms(self, count: int) -> None:
        for slot in self.dice.shuffled(self.free)[:count]:
            self._attach("room", slot, self.dice.one(2, 3, 3, 4), 2, capacity=30, hardness=self.dice.one(3, 4, 5))

    def _leads(self, point: Point, side: Point) -> bool:
        return (point, (point[0] + side[0], point[1] + side[1])) in self.joined

    def _run(self, point: Point, side: Point, floor: int) -> list[int]:
        run = [self.halls[point, floor]]
        while self._leads(point, side):
            point = point[0] + side[0], point[1] + side[1]
            run.append(self.halls[point, floor])
        return run

    def _attach(self, kind: str, slot: _Slot, time: int, flow: int, **keys: int) -> int:
        self.free.remove(slot)
        node = self._node(kind, slot, **keys)
        self._edge(self.halls[slot.hall, slot.floor], node, time, flow)
        return node

    def _node(self, kind: str, slot: _Slot, **keys: int) -> int:
        x, y = (_METRES * along + 4 * aside for along, aside in zip(slot.hall, slot.side, strict=True))
        self.nodes.append({"id": len(self.nodes) + 1, "kind": kind, "x": x, "y": y, "floor": slot.floor, **keys})
        return len(self.nodes)

    def _edge(self, source: int, target: int, time: int, flow: int) -> None:
        self.edges.append({"source": source, "target": target, "time": time, "flow": flow})


def _opposite(side: Point) -> Point:
    return -side[0], -side[1]
