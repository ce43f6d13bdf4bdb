"""From the worth of each move at each node to the action of any environment. Everything is for one observation."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.sim.observation import EDGE_FEATURES, NODE_FEATURES, Observation

ByMove = Float[Array, "nodes actions"]
_PEOPLE, _TIME, _ALLOWANCE = NODE_FEATURES.index("people"), *map(EDGE_FEATURES.index, ("time", "allowance"))


class Moves(NamedTuple):
    """Each is [nodes, actions]."""

    real: Bool[Array, "nodes actions"]  # not masked, padding or from an exit
    arc: Int[Array, "nodes actions"]  # −1 for a stay
    to: Int[Array, "nodes actions"]
    seconds: Int[Array, "nodes actions"]
    room: ByMove  # how many may make it in this second

    @classmethod
    def of(cls, seen: Observation, actions: int) -> "Moves":
        (tail, head), nodes, edges = seen["edge_index"], seen["nodes"], seen["edges"]
        arc = jnp.zeros((len(nodes), actions), jnp.int32).at[tail, seen["edge_action"]].set(jnp.arange(len(tail)) + 1)
        arc, stays = arc.at[:, 0].set(0) - 1, jnp.arange(actions) == 0
        return cls(
            real=((arc >= 0) | stays) & nodes[:, : NODE_FEATURES.index("exit"), None].any(axis=1),
            arc=arc,
            to=jnp.where(arc >= 0, head[arc], jnp.arange(len(nodes))[:, None]),
            seconds=jnp.where(arc >= 0, edges[arc, _TIME], 1).astype(jnp.int32),
            room=jnp.where(arc >= 0, edges[arc, _ALLOWANCE], jnp.where(stays, 2**24, 0)),
        )


def divide(people: Float[Array, " nodes"], moves: Moves, preference: ByMove, spill: bool) -> ByMove:
    """How many make each move. Those whom the best door turns back take the next best if they may `spill`, or stay."""
    actions = jnp.arange(preference.shape[1])
    if not spill:
        preference = jnp.where(actions == preference.argmax(axis=1)[:, None], 2, actions == 0)
    own, other = preference[:, :, None], preference[:, None, :]
    before = (other > own) | ((other == own) & (actions < actions[:, None]))
    return jnp.clip(people[:, None] - (before * moves.room[:, None, :]).sum(axis=2), 0, moves.room)


def has_choice(seen: Observation) -> Bool[Array, ""]:
    """Whether anyone stands at a node."""
    return (seen["action_mask"][..., 1] if "own" in seen else seen["nodes"][:, _PEOPLE]).any()


def choose(seen: Observation, preference: ByMove, spill: bool) -> tuple[Array, Bool[Array, "nodes actions"]]:
    """The action that follows from the preferences, and the moves that someone then makes."""
    best, moves, people = preference.argmax(axis=1), Moves.of(seen, preference.shape[1]), seen["nodes"][:, _PEOPLE]
    own = seen["own"].argmax(axis=-1) if "own" in seen else None
    if "action_limit" not in seen and own is not None:
        action = best[own] * (seen["action_mask"].sum(axis=-1) > 1)
        made = jnp.zeros_like(moves.real).at[own, action * (moves.room[own, action] > 0)]
        return action, made.max(seen["action_mask"].sum(axis=-1) > 1)
    counts = divide(people, moves, preference, spill and "action_limit" in seen)
    if "action_limit" not in seen:
        return best, counts > 0
    # With one instruction a node, everyone asks, whatever the door passes.
    asked = counts if spill else people[:, None] * (jnp.arange(counts.shape[1]) == best[:, None])
    asked = asked[seen["edge_index"][0], seen["edge_action"]] if own is None else asked[own, 1:]
    return jnp.minimum(asked.astype(jnp.int32), seen["action_limit"]), counts > 0
