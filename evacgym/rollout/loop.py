"""Running a policy through numbered episodes. An episode depends only on the seed and its own number."""

import copy
import inspect
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from pydantic import Field

from evacgym.building.graph import UNLIMITED, is_large
from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.rollout.certainty import is_certain
from evacgym.rollout.devices import Progress, in_chunks, on_every_device, replicate
from evacgym.rollout.policy import Policy
from evacgym.scenario.model import Scenario
from evacgym.sim import episode
from evacgym.sim.batching import select
from evacgym.sim.episode import State, Stream, World
from evacgym.sim.view import View

Act = Callable[[Any, View, Array], tuple[Any, Array]]

_STEPPED_UP_TO = 2048  # episodes
_FROM_PYTHON = 256  # episodes at once, on any device, since a host policy keeps tables for each
_played: WeakKeyDictionary[Act, int] = WeakKeyDictionary()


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
    key, world, share = episode.seed_key(seed), episode.compact(world), -(-episodes // jax.process_count())
    host, arcs = getattr(policy, "host", False), world.layout.tail.shape
    costly = episodes > 1 and not host and is_large(len(world.layout.kind))
    if costly and is_certain(world, lambda *given: _checked(policy.act(*given), arcs), memory):
        once = run(world, policy, memory, 1, seed)
        progress(episodes)
        return Outcomes(*(figure.repeat(episodes) for figure in once))
    if host or not _repays_compiling(policy.act, share):
        seconds = partial(seconds_of, world, policy, memory, key, act=act_of(policy))
        chunk = stepped_chunk(world, episodes)
        rows = in_chunks(lambda numbers: outcomes_of(world, seconds(numbers)), episodes, chunk, progress)
    else:
        devices = jax.local_device_count()
        chunk = min(1 << (-(-share // devices) - 1).bit_length(), _chunk_size(world))
        in_a_row = 16 if share >= 128 * chunk * devices else 1  # a long run makes fewer calls from Python
        call = partial(_compiled(act_of(policy), chunk), replicate((world, memory, key)))
        rows = in_chunks(call, episodes, chunk * devices * in_a_row, progress)
    return Outcomes(*rows.T.astype(np.int64))


def _repays_compiling(act: Act, episodes: int) -> bool:
    """Whether to compile the policy into a loop of its own, which on a CPU takes as long as a few thousand episodes.

    Until a function has played so many, it is stepped from Python, through one engine that all policies share.
    """
    if inspect.isfunction(act):
        episodes = _played[act] = _played.get(act, 0) + episodes
    return episodes > _STEPPED_UP_TO or jax.default_backend() != "cpu"


def stepped_chunk(world: World, episodes: int) -> int:
    """Episodes to step from Python at once."""
    return min(-(-episodes // jax.process_count()), _chunk_size(world), _FROM_PYTHON)


def _chunk_size(world: World) -> int:
    """Episodes for one device: on a CPU what stays in its cache, elsewhere enough to fill it."""
    cells, most = (2**17, 256) if jax.default_backend() == "cpu" else (2**25, 2**14)
    least = 4 if is_large(len(world.layout.kind)) else 32  # a network's working for each episode is large there
    return int(np.clip(1 << (cells // world.crowd.walking.size).bit_length() >> 1, least, most))


def begin(policy: Policy, scenario: Scenario) -> Any:
    """The memory with which a policy starts. It is not told the threat's route."""
    return policy.start(scenario if _plays_the_episode(policy) else scenario.briefing())


def act_of(policy: Policy) -> Act:
    """Compiled code is kept for each function. A method may read attributes that have changed, so it counts as new."""
    if inspect.isfunction(policy.act):
        return policy.act
    act: Any = partial(policy.act)
    act.plays_the_episode = _plays_the_episode(policy)
    return act


def _plays_the_episode(policy: Any) -> bool:
    """Our own bridge from `Evacuees-v0` runs the episode a second time, so it gets the whole scenario and its key."""
    return getattr(policy, "plays_the_episode", False)


@lru_cache(maxsize=32)
def _compiled(act: Act, chunk: int) -> Callable[..., Array]:
    def chunks(shared: tuple[World, Any, Array], numbers: Array) -> Array:
        return jax.lax.map(partial(play, act, *shared), numbers.reshape(-1, chunk)).reshape(len(numbers), -1)

    return on_every_device(chunks)


def play(act: Act, world: World, memory: Any, key: Array, numbers: Int[Array, " episodes"]) -> Array:
    """A chunk of episodes under a JAX policy, as one loop that stops when everyone is out. A row is an `Outcomes`.

    To learn whether to stop, the host must wait for a GPU. So a GPU is asked every 8 seconds, and plays on meanwhile.
    """

    def advance(_: Any, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        second, states, own, outcomes = carry
        own, requests = _act(act, memory, own, states, second)
        states = _step(world, states, requests, second)
        return second + 1, states, own, select(second < world.horizon, _outcomes(world, states, outcomes), outcomes)

    def unfinished(carry: tuple[Any, ...]) -> Array:
        second, *_, outcomes = carry
        return (second < world.horizon) & outcomes.inside.any()

    def between_questions(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        return advance(0, carry) if jax.default_backend() == "cpu" else jax.lax.fori_loop(0, 8, advance, carry)

    states, own = _reset(world, key, numbers), own_memory(act, world, memory, key, len(numbers))
    start: tuple[Any, ...] = jnp.zeros((), jnp.int32), states, own, _outcomes(world, states)
    return jnp.stack(jax.lax.while_loop(unfinished, between_questions, start)[-1], axis=1)


def own_memory(act: Act, world: World, memory: Any, key: Array, *episodes: int) -> dict[int, Array]:
    """A copy for each episode of the leaves of the memory that `act` replaces. The rest are shared."""

    def once(memory: Any) -> Any:
        return _checked(act(memory, episode.observe(episode.reset(world, key)), key), world.layout.tail.shape)[0]

    return own_leaves(once, memory, *episodes)


def own_leaves(once: Callable[[Any], Any], memory: Any, *episodes: int) -> dict[int, Array]:
    """The same, given a function from a memory to the next."""

    def changed(memory: Any) -> dict[int, Array]:
        before, structure = jax.tree.flatten(memory)  # now, since `act` may write into a dictionary
        after = once(memory)
        if jax.tree.structure(after) != structure:  # type: ignore[operator]
            raise InputError("a policy's act must return a memory of the same structure as the one it was given")
        pairs = enumerate(zip(before, jax.tree.leaves(after), strict=True))
        return {index: new for index, (old, new) in pairs if new is not old}

    # A leaf that starts as a whole number may be given a fraction only after some seconds.
    (leaves, structure), own = jax.tree.flatten(memory), dict[int, Any]()
    for _ in leaves or [None]:
        before, given = own, [own.get(index, leaf) for index, leaf in enumerate(leaves)]
        if (own := own | jax.eval_shape(changed, jax.tree.unflatten(structure, given))) == before:
            break
    return {
        index: jnp.broadcast_to(jnp.asarray(leaves[index], new.dtype), (*episodes, *new.shape))
        for index, new in own.items()
    }


def with_own(
    act: Callable[..., Any], memory: Any, own: dict[int, Array], view: Any, key: Array
) -> tuple[dict[int, Array], Array]:
    """Call `act` on the shared memory with one episode's own leaves put in, and give those leaves as it left them."""
    leaves, structure = jax.tree.flatten(memory)
    whole, requests = act(jax.tree.unflatten(structure, [own.get(i, leaf) for i, leaf in enumerate(leaves)]), view, key)
    after = jax.tree.leaves(whole)
    return {index: jnp.asarray(after[index], leaf.dtype) for index, leaf in own.items()}, requests


@partial(jax.jit, static_argnums=0)
def _act(act: Act, memory: Any, own: dict[int, Array], states: State, second: Array) -> tuple[dict[int, Array], Array]:
    def one(own: dict[int, Array], state: State) -> tuple[dict[int, Array], Array]:
        own, requests = with_own(act, memory, own, *_what_is_seen(_at(state, second), _plays_the_episode(act)))
        return own, narrow(requests)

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
    world: World, policy: Policy, memory: Any, key: Array, numbers: np.ndarray, act: Act | None = None
) -> Iterator[tuple[State, np.ndarray | None]]:
    """Step episodes from Python under any policy: each second's states (episodes last) and the requests made in it.

    The last states, at the horizon or with everyone out, come with no requests.
    """
    if getattr(policy, "in_turn", False) and len(numbers) > 1:
        policy, memory = _Replayed(world, policy, memory, key, numbers), None
    if host := getattr(policy, "host", False):
        memory = copy.deepcopy(memory)
    else:
        memory, act = jax.device_put(memory), act or act_of(policy)
        own = own_memory(act, world, memory, key, len(numbers))
    states, people = _reset(world, key, numbers), int(np.sum(jax.device_get(world.crowd.standing)))
    for second in np.arange(int(world.horizon), dtype=np.int32):
        if (np.asarray(states.crowd.casualties) + np.asarray(states.crowd.escaped) == people).all():
            break
        if host:
            views, keys = _observe(states, _plays_the_episode(policy))
            answer = policy.act(memory, jax.tree.map(np.asarray, views), keys)
            memory, requests = _checked(answer, (len(numbers), len(world.layout.tail)))
            requests = narrow(np.asarray(requests))
        else:
            own, requests = _act(act, memory, own, states, second)
        yield states, requests
        states = _step(world, states, requests, second)
    yield states, None


class _Replayed:
    """For a policy that may keep its memory where we cannot copy it. Each episode is first played through alone."""

    host = True

    def __init__(self, world: World, policy: Policy, memory: Any, key: Array, numbers: np.ndarray) -> None:
        def alone(number: np.int32) -> list[np.ndarray]:
            played = seconds_of(world, policy, memory, key, np.array([number]))
            return [requests[0] for _, requests in played if requests is not None]

        self.numbers, self.asked = numbers, {number: alone(number) for number in dict.fromkeys(numbers)}

    def start(self, scenario: Scenario) -> None:
        return None

    def act(self, memory: None, view: View, key: Array) -> tuple[None, Any]:
        requests, second = np.zeros_like(view.walking[:, 0], np.int32), view.second[0]
        for row, number in enumerate(self.numbers):
            if second < len(self.asked[number]):
                requests[row] = self.asked[number][second]
        return None, requests


def outcomes_of(world: World, played: Iterator[tuple[State, np.ndarray | None]]) -> np.ndarray:
    """From `seconds_of`. A row is an `Outcomes`."""
    seconds, people = 0, int(np.sum(jax.device_get(world.crowd.standing)))
    for states, requests in played:
        casualties, escaped, exposure = map(np.asarray, states.crowd[2:])
        seconds += (casualties + escaped < people) & (requests is not None)
    return np.stack([casualties, escaped, people - casualties - escaped, exposure, seconds], axis=1)


@jax.jit
def _reset(world: World, key: Array, numbers: Array) -> State:
    return jax.vmap(lambda number: episode.reset(world, jax.random.fold_in(key, number)), out_axes=-1)(numbers)


def _what_is_seen(state: State, own_key: bool) -> tuple[View, Array]:
    return episode.observe(state), state.key if own_key else episode.stream(
        state.key, Stream.POLICY, state.track.second
    )


@partial(jax.jit, static_argnums=1)
def _observe(states: State, own_key: bool) -> tuple[View, Array]:
    return jax.vmap(partial(_what_is_seen, own_key=own_key), -1)(states)


@jax.jit
def _step(world: World, states: State, requests: Array, second: Array) -> State:
    def one(state: State, asked: Array) -> State:
        return episode.step(world, _at(state, second), asked)

    return jax.vmap(one, (-1, 0), -1)(states, requests)


def narrow(requests: Any) -> Any:
    """To 32 bits, with a request for "everyone", however large, kept positive."""
    return (requests.clip(0, UNLIMITED) if requests.itemsize > 4 or requests.dtype == "uint32" else requests).astype(
        "int32"
    )


def _at(state: State, second: Array) -> State:
    """The episodes of a chunk share one clock, so what depends on it alone is worked out once."""
    return state._replace(track=state.track._replace(second=second))


def _outcomes(world: World, states: State, before: Any = None) -> Any:
    """So far, given those of the second `before`."""
    crowd = states.crowd
    seconds = crowd.escaped * 0 if before is None else before.seconds + (before.inside > 0)
    return Outcomes(crowd.casualties, crowd.escaped, episode.inside(world, crowd), crowd.exposure, seconds)  # type: ignore[arg-type]
