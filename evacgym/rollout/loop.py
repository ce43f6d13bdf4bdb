"""Running a policy through numbered episodes. An episode depends only on the seed and its own number."""

import copy
import inspect
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from pydantic import Field

from evacgym.building.graph import UNLIMITED
from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.rollout.devices import Progress, in_chunks, on_every_device, replicate
from evacgym.rollout.policy import Policy
from evacgym.sim import episode
from evacgym.sim.crowd import compact
from evacgym.sim.episode import State, Stream, World
from evacgym.sim.view import View

Act = Callable[[Any, View, Array], tuple[Any, Array]]


class Sample(Schema):
    episodes: Whole = Field(ge=1, le=100_000_000)
    seed: Whole = Field(ge=0)


class Outcomes(NamedTuple):
    casualties: Int[np.ndarray, " episodes"]
    escaped: Int[np.ndarray, " episodes"]
    inside: Int[np.ndarray, " episodes"]
    exposure: Int[np.ndarray, " episodes"]
    seconds: Int[np.ndarray, " episodes"]  # until nobody was left inside, or the horizon


def run(
    world: World, policy: Policy, memory: Any, episodes: int, seed: int, progress: Progress = lambda _: None
) -> Outcomes:
    """Episodes 0 to `episodes` − 1, in chunks, each from the `memory` that `policy.start` made."""
    key = episode.seed_key(seed)
    if getattr(policy, "host", False):
        chunk = min(episodes, _chunk_size(world))
        rows = in_chunks(partial(_play_from_host, world, policy, memory, key), episodes, chunk, progress)
    else:
        devices = jax.local_device_count()
        if world.behaviour is None:
            world = world._replace(crowd=compact(world.layout, world.crowd))
        chunk = min(1 << (-(-episodes // devices) - 1).bit_length(), _chunk_size(world))
        in_a_row = 16 if episodes >= 128 * chunk * devices else 1  # a long run makes fewer calls from Python
        call = partial(_compiled(act_of(policy), chunk), replicate((world, memory, key)))
        rows = in_chunks(call, episodes, chunk * devices * in_a_row, progress)
    return Outcomes(*rows.T.astype(np.int64))


def _chunk_size(world: World) -> int:
    """Episodes for one device: on a CPU what stays in its cache, elsewhere enough to fill it."""
    cells, most = (2**17, 128) if jax.default_backend() == "cpu" else (2**25, 2**14)
    return int(np.clip(1 << (cells // world.crowd.walking.size).bit_length() >> 1, 32, most))


def act_of(policy: Policy) -> Act:
    """Compiled code is kept for each function. A method may read attributes that have changed, so it counts as new."""
    return policy.act if inspect.isfunction(policy.act) else partial(policy.act)


@lru_cache(maxsize=32)
def _compiled(act: Act, chunk: int) -> Callable[..., Array]:
    def chunks(shared: tuple[World, Any, Array], numbers: Array) -> Array:
        return jax.lax.map(partial(play, act, *shared), numbers.reshape(-1, chunk)).reshape(len(numbers), -1)

    return on_every_device(chunks)


def play(act: Act, world: World, memory: Any, key: Array, numbers: Int[Array, " episodes"]) -> Array:
    """A chunk of episodes under a JAX policy, as one loop that stops when everyone is out. A row is an `Outcomes`."""

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        second, states, own, seconds = carry
        own, requests = _act(act, memory, own, states, second)
        seconds += episode.inside(world, states.crowd) > 0
        return second + 1, _step(world, states, requests, second), own, seconds

    def unfinished(carry: tuple[Any, ...]) -> Array:
        second, states, *_ = carry
        return (second < world.horizon) & (episode.inside(world, states.crowd) > 0).any()

    own, zeros = own_memory(act, world, memory, key, len(numbers)), jnp.zeros(len(numbers), jnp.int32)
    _, states, _, seconds = jax.lax.while_loop(unfinished, advance, (zeros[0], _reset(world, key, numbers), own, zeros))
    return _outcomes(world, states, seconds)


def own_memory(act: Act, world: World, memory: Any, key: Array, *episodes: int) -> dict[int, Array]:
    """A copy for each episode of the leaves of the memory that `act` replaces. The rest are shared."""

    def changed(memory: Any) -> dict[int, Array]:
        before, structure = jax.tree.flatten(memory)  # now, since `act` may write into a dictionary
        after, _ = _checked(act(memory, episode.observe(episode.reset(world, key)), key), world.layout.tail.shape)
        if jax.tree.structure(after) != structure:  # type: ignore[operator]
            raise InputError("a policy's act must return a memory of the same structure as the one it was given")
        pairs = enumerate(zip(before, jax.tree.leaves(after), strict=True))
        return {index: new for index, (old, new) in pairs if new is not old}

    leaves = jax.tree.leaves(memory)
    return {
        index: jnp.broadcast_to(jnp.asarray(leaves[index], new.dtype), (*episodes, *new.shape))
        for index, new in jax.eval_shape(changed, memory).items()
    }


def with_own(act: Act, memory: Any, own: dict[int, Array], view: View, key: Array) -> tuple[dict[int, Array], Array]:
    """Call `act` on the shared memory with one episode's own leaves put in, and give those leaves as it left them."""
    leaves, structure = jax.tree.flatten(memory)
    whole, requests = act(jax.tree.unflatten(structure, [own.get(i, leaf) for i, leaf in enumerate(leaves)]), view, key)
    after = jax.tree.leaves(whole)
    return {index: jnp.asarray(after[index], leaf.dtype) for index, leaf in own.items()}, requests


@partial(jax.jit, static_argnums=0)
def _act(act: Act, memory: Any, own: dict[int, Array], states: State, second: Array) -> tuple[dict[int, Array], Array]:
    def one(own: dict[int, Array], state: State) -> tuple[dict[int, Array], Array]:
        return with_own(act, memory, own, *_what_is_seen(_at(state, second)))

    return jax.vmap(one, (0, -1))(own, states)


def _checked(answer: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    if not (isinstance(answer, tuple) and len(answer) == 2 and hasattr(answer[1], "dtype")):
        raise InputError("a policy's act must return (memory, requests), with the requests as an array")
    if answer[1].shape != shape or not jnp.issubdtype(answer[1].dtype, jnp.integer):
        raise InputError(
            f"a policy's requests must be whole numbers of shape {shape}, one for each direction of each edge, "
            f"not {answer[1].dtype} of shape {answer[1].shape}; evacgym.follow turns an action a node into requests"
        )
    return answer


def seconds_of(
    world: World, policy: Policy, memory: Any, key: Array, numbers: np.ndarray
) -> Iterator[tuple[State, np.ndarray | None]]:
    """Step episodes from Python under any policy: each second's states (episodes last) and the requests made in it.

    The last states, at the horizon or with everyone out, come with no requests.
    """
    if host := getattr(policy, "host", False):
        memory = copy.deepcopy(memory)
    else:
        memory, act = jax.device_put(memory), act_of(policy)
        own = own_memory(act, world, memory, key, len(numbers))
    states, people = _reset(world, key, numbers), int(episode.head_count(world))
    for second in np.arange(int(world.horizon), dtype=np.int32):
        if (np.asarray(states.crowd.casualties) + np.asarray(states.crowd.escaped) == people).all():
            break
        if host:
            views, keys = _observe(states)
            answer = policy.act(memory, jax.device_get(views), keys)
            memory, requests = _checked(answer, (len(numbers), len(world.layout.tail)))
            requests = _narrow(np.asarray(requests))
        else:
            own, requests = _act(act, memory, own, states, second)
        yield states, requests
        states = _step(world, states, requests, second)
    yield states, None


def _play_from_host(world: World, policy: Policy, memory: Any, key: Array, numbers: np.ndarray) -> np.ndarray:
    seconds = np.zeros(len(numbers), np.int32)
    people = int(episode.head_count(world))
    for states, requests in seconds_of(world, policy, memory, key, numbers):
        if requests is not None:
            seconds += np.asarray(states.crowd.casualties) + np.asarray(states.crowd.escaped) < people
    return np.asarray(_outcomes(world, states, seconds))


@jax.jit
def _reset(world: World, key: Array, numbers: Array) -> State:
    return jax.vmap(lambda number: episode.reset(world, jax.random.fold_in(key, number)), out_axes=-1)(numbers)


def _what_is_seen(state: State) -> tuple[View, Array]:
    return episode.observe(state), episode.stream(state.key, Stream.POLICY, state.track.second)


_observe = jax.jit(jax.vmap(_what_is_seen, -1))


@jax.jit
def _step(world: World, states: State, requests: Array, second: Array) -> State:
    def one(state: State, asked: Array) -> State:
        return episode.step(world, _at(state, second), _narrow(asked))

    return jax.vmap(one, (-1, 0), -1)(states, requests)


def _narrow(requests: Any) -> Any:
    """To 32 bits, with a request for "everyone", however large, kept positive."""
    return (requests.clip(0, UNLIMITED) if requests.itemsize > 4 or requests.dtype == "uint32" else requests).astype(
        "int32"
    )


def _at(state: State, second: Array) -> State:
    """The episodes of a chunk share one clock, so what depends on it alone is worked out once."""
    return state._replace(track=state.track._replace(second=second))


def _outcomes(world: World, states: State, seconds: Any) -> Array:
    crowd = states.crowd
    return jnp.stack([crowd.casualties, crowd.escaped, episode.inside(world, crowd), crowd.exposure, seconds], axis=1)
