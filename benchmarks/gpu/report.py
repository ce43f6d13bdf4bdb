"""`make gpu-check` prints counts from compiling each program for a GPU, and fails on one that is not fit for it.

`python -m benchmarks.gpu WORD ...` takes only the programs whose names hold one of the words.
"""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import evacgym
from benchmarks.gpu.a100 import Counts, count, mesh
from evacgym.agents import mlp_ppo, ppo
from evacgym.core import registry
from evacgym.core.forks import cores
from evacgym.envs import make_batch, make_pure
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.rollout.crowd import crowd_rollout
from evacgym.rollout.play import play_compiled
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.people import starting_places
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.model import make_model

ENVS, SCHOOL = 4096, "acyclic-school"
PATROL = "threat.kind=patrol"
FIRE = "threat.kind=fire", "behaviour.kind=impatient", "blocking={}"


class Program(NamedTuple):
    make: Callable[[], tuple[Any, ...]]  # a function that is one loop, and its arguments
    steps: int = 1  # that a turn of the loop should play
    most_kernels: int | None = None  # a step
    most_megabytes: int | None = None
    is_exact: bool = False  # whether it gives exact figures, which must not pass through a product of matrices


def batch(name: str, *overrides: str, scenarios: tuple[str, ...] = (SCHOOL,), envs: int = ENVS, **options: Any) -> Any:
    made = make_batch(name, envs, [evacgym.load_scenario(each, overrides) for each in scenarios], **options)
    actions = jax.ShapeDtypeStruct((4, envs, *made.action_space.shape), np.int32)
    return partial(_scanned, type(made).step), made, jax.eval_shape(made.reset, episode.seed_key(0)), actions


def mapped(name: str) -> Any:
    env, keys = make_pure(name), jax.eval_shape(partial(jax.random.split, num=(4, ENVS)), episode.seed_key(0))
    start = jax.eval_shape(lambda keys: jax.vmap(env.reset)(keys[0]), keys)
    actions = jax.ShapeDtypeStruct((4, ENVS, *env.action_space.shape), np.int32)
    return (
        partial(_scanned, lambda env, state, given: jax.vmap(env.step_or_reset)(state, *given)),
        env,
        start,
        (actions, keys),
    )


def _scanned(step: Callable[..., Any], env: Any, start: Any, inputs: Any) -> Any:
    """Each step writes out its whole timestep."""

    def turn(carry: Any, given: Any) -> tuple[Any, None]:
        carry, given = jax.lax.optimization_barrier((carry, given))
        return step(env, carry[0], given), None

    return jax.lax.scan(turn, start, inputs)[0]


def rollout(name: str) -> Any:
    scenario, policy = evacgym.load_scenario(SCHOOL), name
    if name == "as_policy":
        policy = evacgym.as_policy(
            lambda memory, seen, key: (memory, seen["action_limit"] * (seen["edges"][:, 3] == 0))
        )
    actor = for_crowd(resolve(policy, scenario))
    ready, numbers = crowd_rollout(make_world(scenario), actor, actor.start(scenario)), np.arange(ENVS, dtype=np.int32)

    def outcomes(*arguments: Any) -> Any:
        return play_compiled(actor.act, *arguments).outcomes

    return outcomes, ready.game, ready.memory, episode.seed_key(0), numbers


def ppo_round(**changes: Any) -> Any:
    """A turn is a whole rollout with its updates."""
    settings = ppo.Settings(envs=ENVS, **changes)
    learner, key = ppo.Learner(settings), episode.seed_key(0)
    batch, start, play = ppo.compiled(settings, learner.scenarios, mesh().devices)

    def rounds(batch: Any, learned: Any, playing: Any, key: Any) -> Any:
        return jax.lax.scan(
            lambda carry, left: (play(batch, *carry, left, key)[:2], None), (learned, playing), np.ones(4, np.float32)
        )[0]

    return (
        rounds,
        batch,
        ppo.Learned(learner.network, learner.moments),
        jax.eval_shape(start, batch, learner.network, key),
        key,
    )


def mlp_ppo_round() -> Any:
    config, key = mlp_ppo.Config(envs=ENVS), episode.seed_key(0)
    batch = make_batch("Evacuee-v0", ENVS, observation="compact")
    sizes = mlp_ppo.Sizes.of(config, batch.observation_space, batch.action_space)
    learned = jax.eval_shape(partial(mlp_ppo.begin, config, sizes), key)

    def rounds(batch: Any, start: Any, key: Any) -> Any:
        def turn(carry: Any, left: Any) -> tuple[Any, None]:
            learned, playing, _ = mlp_ppo.one_round(config, batch, *carry, left, key)
            return (learned, playing), None

        return jax.lax.scan(turn, start, np.ones(4, np.float32))[0]

    return rounds, batch, (learned, jax.eval_shape(mlp_ppo.reset, batch, learned.network, key)), key


def with_regrets(name: str, *overrides: str) -> Any:
    made = make_batch(name, ENVS, evacgym.load_scenario(SCHOOL, overrides), observation="compact")
    state, _ = jax.eval_shape(made.reset, episode.seed_key(0))

    def step(given: Any, state: Any, actions: Any) -> Any:
        batch, oracle = given
        return batch.step(state, actions)[0], (oracle.regret(state, actions), oracle.q_values(state))

    def play(given: Any, state: Any, actions: Any) -> Any:
        return jax.lax.scan(partial(step, given), state, actions)

    return play, (made, made.oracle()), state, jax.ShapeDtypeStruct((4, ENVS, *made.action_space.shape), np.int32)


def solver() -> Any:
    env = make_pure("Evacuee-v0", SCHOOL)
    layout = env.world.layout
    model = make_model(env.world, env.weights, starting_places(layout), held_up=np.ones(len(layout.tail), bool))
    ahead = np.zeros((model.size.states, model.size.places + len(layout.tail)), np.float32)
    return partial(backward.solve_seconds.__wrapped__, keep=True), model, ahead, np.int32(0)


def exact_gradient(name: str, key: str, scenarios: tuple[str, ...] = (SCHOOL,)) -> Any:
    """Of a table by the place and one other key, which has no product of its own. A turn gives the values too."""
    made = make_batch(name, 1, list(scenarios), observation="compact")
    table = np.zeros((2, 1024, made.action_space.n), np.float32)

    def values(table: Any, oracle: Any) -> Any:
        mine = oracle.for_policy(lambda seen: jax.nn.softmax(table[0, seen["place"]] + table[1, seen[key].sum()]))
        return mine.value.mean(), mine

    def turns(tables: Any, oracle: Any) -> Any:
        return jax.lax.map(lambda table: jax.value_and_grad(values, has_aux=True)(table, oracle), tables)

    return turns, np.array([table] * 2), made.oracle()


def programs() -> dict[str, Program]:
    names = [name.removeprefix("evacgym/") for name in registry.ENVIRONMENTS]
    toy = evacgym.load_scenario("toy")
    policies = [name for name in registry.POLICIES if not resolve(name, toy).host]
    buildings = tuple(f"generated-train-{number}" for number in range(16))
    return {
        **{
            f"`{name}`": Program(partial(batch, name), most_kernels=60 if name == "Guidance-v1" else None)
            for name in names
        },
        "`Guidance-v1`, 16 buildings": Program(partial(batch, "Guidance-v1", scenarios=buildings)),
        "`Guidance-v1`, patrol": Program(partial(batch, "Guidance-v1", PATROL)),
        "`Guidance-v1`, fire, jams, impatience": Program(partial(batch, "Guidance-v1", *FIRE)),
        "`Guidance-v1`, delays": Program(partial(batch, "Guidance-v1", "behaviour.kind=delayed")),
        "`Wardens-v1`, radius 2": Program(partial(batch, "Wardens-v1", radius=2)),
        **{
            f"`{name}`, compact": Program(partial(batch, name, observation="compact"), most_kernels=45)
            for name in ("Evacuee-v0", "Guidance-v1")
        },
        "`Evacuee-v0`, local": Program(partial(batch, "Evacuee-v0", observation="local")),
        "`Wardens-v1`, radius 2, local": Program(
            partial(batch, "Wardens-v1", radius=2, observation="local"), most_megabytes=400
        ),
        "`Guidance-v0`, `step_or_reset`": Program(partial(mapped, "Guidance-v0")),
        **{f"`compare`, `{name}`": Program(partial(rollout, name), steps=8) for name in [*policies, "as_policy"]},
        "A round of GNN-PPO, `Guidance-v1`": Program(partial(ppo_round, env="Guidance-v1")),
        "A round of `mlp-ppo`, `Evacuee-v0`": Program(mlp_ppo_round),
        "Oracle: a second of the solver": Program(solver, is_exact=True),
        **{
            f"Oracle: `{name}` with regrets and Q-values": Program(partial(with_regrets, name, *more), is_exact=True)
            for name, *more in [("Asters-v0",), ("Evacuee-v0",), ("Guidance-v1", PATROL), ("Evacuees-v0", PATROL)]
        },
        **{
            f"Oracle: a policy's values and gradient, {what}": Program(partial(exact_gradient, *case), is_exact=True)
            for what, case in {
                "no clock, 2 buildings": ("Evacuee-v0", "threat", buildings[:2]),
                "with the clock": ("Evacuee-v0", "second"),
                "`Asters-v0`": ("Asters-v0", "threat"),
            }.items()
        },
    }


def measure(name: str) -> Counts | str:
    """The library chooses its counts' width and its loops' form by the backend, so it is told that this is a GPU."""
    try:
        with mock.patch("jax.default_backend", return_value="gpu"):
            return count(*programs()[name].make())
    except Exception as error:
        return f"does not compile: {type(error).__name__}: {error}"


def faults(program: Program, counts: Counts | str) -> list[str]:
    if isinstance(counts, str):
        return [counts]
    checks = {
        "has a loop of unknown length inside a step": counts.unknown_loops,
        "has a branch that depends on the data inside a step": counts.branches,
        "has 16-bit counts": counts.narrow_counts,
        "has a product of matrices, which a GPU takes at reduced precision": program.is_exact and counts.has_products,
        f"has over {program.most_kernels} kernels a step": program.most_kernels
        and counts.kernels > program.most_kernels,
        f"needs over {program.most_megabytes} MB": program.most_megabytes and counts.megabytes > program.most_megabytes,
    }
    return [fault for fault, found in checks.items() if found]


def main(words: list[str]) -> None:
    chosen = {name: each for name, each in programs().items() if not words or any(word in name for word in words)}
    if not chosen:
        sys.exit(f"no program has {' or '.join(words)} in its name; there are {', '.join(programs())}")
    print(
        f"Compiled for an A100 with JAX {jax.__version__}, {ENVS:,} episodes at once. These are counts, not timings.\n"
    )
    print("| Program | Kernels and copies a step | Loops of unknown length | Branches | Compare-and-swap | MB |")
    print("|---|--:|--:|--:|--:|--:|")
    failed = []
    with ProcessPoolExecutor(min(cores(), 4), multiprocessing.get_context("spawn")) as pool:
        for (name, program), counts in zip(chosen.items(), pool.map(measure, chosen), strict=True):
            failed += [f"{name} {fault}" for fault in faults(program, counts)]
            if isinstance(counts, Counts):
                figures = round(counts.kernels / program.steps), *counts[1:4], f"{counts.megabytes:,.0f}"
                print(f"| {name} | {' | '.join(map(str, figures))} |", flush=True)
    if failed:
        sys.exit("\n".join(failed))
