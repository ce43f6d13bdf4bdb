"""The floor-field cellular automaton of Burstedde et al. (2001), on any graph of cells.

A person stays, or steps to a free neighbouring cell u, with a chance that goes as `exp(k_S·S(u) + k_D·D(u))`. The
static field S rises towards the exits. The dynamic field D is the crowd's footprints, `D ← decay·(D + left)`.
Nadimpalli et al. (2019) have no move that stays, and a D of their own, `D ← decay·(D + entered − left)`.
Everything here is written for one episode.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

INSIDE, SAVED, CASUALTY = range(3)


class Floor(NamedTuple):
    """Action 0 is to stay, and action k takes a cell's k-th edge."""

    to: Int[Array, "cells actions"]  # the cell itself past its last edge
    pull: Float[Array, "cells actions"]  # k_S times the rise in S; −∞ for a move that cannot be drawn
    fate: Int[Array, " cells"]  # of whoever stands there
    herding: Float[Array, ""]  # k_D
    decay: Float[Array, ""]
    marks: Float[Array, "2"]  # what D gains on a cell that someone leaves, and on one that someone enters


class People(NamedTuple):
    cell: Int[Array, " people"]  # the saved and the casualties keep their last cell, but no longer fill it
    previous: Int[Array, " people"]
    footprint: Float[Array, " people"]  # what is left of their own mark on that cell, which does not draw them back
    steps: Int[Array, " people"]  # spent inside
    trail: Float[Array, " cells"]  # D


@jax.jit
def place(floor: Floor, cell: Int[Array, " people"]) -> People:
    return People(
        cell, cell, jnp.zeros(len(cell), jnp.float32), jnp.zeros_like(cell), jnp.zeros(len(floor.fate), jnp.float32)
    )


def inside(floor: Floor, people: People) -> Bool[Array, " people"]:
    return floor.fate[people.cell] == INSIDE


def preferences(floor: Floor, people: People) -> Float[Array, "people actions"]:
    """The logarithm of each move's weight."""
    to = floor.to[people.cell]
    taken = jnp.zeros(len(floor.fate), bool).at[people.cell].set(inside(floor, people))
    trail = people.trail[to] - jnp.where(to == people.previous[:, None], people.footprint[:, None], 0)
    blocked = taken[to] & (to != people.cell[:, None])
    weights = jnp.where(blocked, -jnp.inf, floor.pull[people.cell] + floor.herding * trail)
    return weights.at[:, 0].set(jnp.where(weights.max(axis=1) > -jnp.inf, weights[:, 0], 0))  # the hemmed-in stay


def step(floor: Floor, people: People, key: Array) -> People:
    """All choose at once. Where several choose one cell, one is drawn by lot and the rest stay."""
    count = len(people.cell)
    draw, lot = jax.random.bits(key, (2, count), jnp.uint32)
    wanted = floor.to[people.cell, _choose(preferences(floor, people), draw)]
    asking = inside(floor, people) & (wanted != people.cell)

    # The low bits number the people, so that no two tickets are equal.
    low = count.bit_length()
    ticket = jnp.where(asking, lot << low | jnp.arange(1, count + 1, dtype=jnp.uint32), 0)
    moves = asking & (jnp.zeros(len(floor.fate), jnp.uint32).at[wanted].max(ticket)[wanted] == ticket)
    return People(
        cell=jnp.where(moves, wanted, people.cell),
        previous=jnp.where(moves, people.cell, people.previous),
        footprint=floor.decay * jnp.where(moves, floor.marks[0].clip(0), people.footprint),
        steps=people.steps + inside(floor, people),
        trail=floor.decay * people.trail.at[jnp.stack([people.cell, wanted])].add(floor.marks[:, None] * moves),
    )


def _choose(preference: Float[Array, "people actions"], bits: Array) -> Int[Array, " people"]:
    """An action drawn by its weight. However the sums round, it is never one that has none."""
    weights = jnp.exp(preference - preference.max(axis=1, keepdims=True))
    running, share = jnp.cumsum(weights, axis=1), (bits >> 9).astype(jnp.float32) / 2**23
    return ((running > share[:, None] * running[:, -1:]) & (weights > 0)).argmax(axis=1)


def run(floor: Floor, people: People, key: Array, horizon: Int[Array, ""]) -> People:
    """Step to the horizon, or until nobody is inside. A step's draws depend on `key` and its number alone."""

    def advance(state: tuple[Array, People]) -> tuple[Array, People]:
        return state[0] + 1, step(floor, state[1], jax.random.fold_in(key, state[0]))

    return jax.lax.while_loop(
        lambda state: (state[0] < horizon) & inside(floor, state[1]).any(), advance, (0 * horizon, people)
    )[1]
