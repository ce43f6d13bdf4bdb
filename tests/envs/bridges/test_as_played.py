"""Whatever is scored is scored as it would play in its environment."""

import itertools
import random
from dataclasses import dataclass, fields

import gymnasium
import numpy as np
import pytest

import evacgym
from evacgym.envs import as_agent, make_pure
from evacgym.envs.evacuee import Evacuee

SCENARIO = evacgym.load_scenario("toy", ["horizon=20", "threat.kind=patrol", "threat.reach=0"])


def counting():
    calls = itertools.count()
    return lambda observation: next(calls) // 2 % observation["action_mask"].sum(axis=-1)


def with_hidden_memory():
    function = counting()
    return evacgym.as_policy(lambda memory, seen, key: (memory, function(seen)), env="Guidance-v0", host=True)


@pytest.mark.slow
def test_a_function_that_counts_its_calls_gets_the_environments_figures():
    env, function, played = gymnasium.make("evacgym/Guidance-v0", scenario=SCENARIO), counting(), []
    for number in range(6):
        (observation, info), ended = env.reset(seed=None if number else 3), False
        while not ended:
            observation, _, ended, _, info = env.step(function(observation))
        played.append((info["casualties"], info["escaped"], info["exposure"]))
    assert len(set(played)) > 3
    for policy, bound in ((counting(), True), (with_hidden_memory(), False)):
        outcomes = evacgym.compare(SCENARIO, {"a": policy}, episodes=6, seed=3, bound=bound).outcomes["a"]
        assert list(zip(outcomes.casualties, outcomes.escaped, outcomes.exposure, strict=True)) == played
    record = evacgym.trace(SCENARIO, counting(), episodes=6, seed=3)
    assert record.exposure[:, -1].tolist() == [each[2] for each in played]


@pytest.mark.slow
def test_a_crowds_function_is_scored_exactly_for_one_person_only_if_it_is_steady():
    env = gymnasium.make("evacgym/Evacuee-v0", scenario=evacgym.load_scenario("toy", ["horizon=6"]))
    oracle, rng = env.unwrapped.oracle(), np.random.default_rng(0)
    assert oracle.evaluate(as_agent(lambda seen: np.ones(6, int), env)).exact
    assert not oracle.evaluate(as_agent(lambda seen: rng.integers(2, size=6), env), episodes=8).exact
    assert not oracle.evaluate(lambda seen: oracle.act(seen) * (random.random() > 1e-9), episodes=8).exact
    calls = itertools.count()  # it strays once, after the first trials of whether it is steady
    assert not oracle.evaluate(lambda seen: np.full(len(seen["own"]), int(next(calls) == 130)), episodes=8).exact


@dataclass(frozen=True, eq=False)
class Hasty(Evacuee):
    def advance(self, state, action):
        state, reward = super().advance(state, action)
        return state, reward - 0.01


@dataclass(frozen=True, eq=False)
class Talkative(Evacuee):
    def info(self, state):
        return super().info(state) | {"node": state.people.node}


@dataclass(frozen=True, eq=False)
class Blind(Evacuee):
    def step(self, state, action):
        state, timestep = super().step(state, action)
        return state, timestep._replace(observation=timestep.observation | {"nodes": timestep.observation["nodes"] * 0})


@pytest.mark.slow
def test_a_subclass_has_the_oracle_only_while_it_keeps_the_rewards_and_the_rules():
    plain = make_pure("Evacuee-v0", "toy")
    parts = {field.name: getattr(plain, field.name) for field in fields(plain)}
    assert Talkative(**parts).oracle().value == plain.oracle().value
    for kind in (Hasty, Blind):
        with pytest.raises(evacgym.InputError, match=f"{kind.__name__} changes them"):
            kind(**parts).oracle()
