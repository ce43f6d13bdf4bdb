"""The conventions of Gymnasium and PettingZoo on which other libraries rely."""

import copy
import os
import pickle
import subprocess
import sys

import gymnasium
import jax.numpy as jnp
import numpy as np
import pettingzoo
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

import evacgym
from tests.envs.test_gymnasium import TOY

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* no effect on evacgym")

ASTERS = "evacgym/Asters-v0"
MAKERS = {
    "single": lambda **options: gymnasium.make(ASTERS, **{"scenario": TOY} | options),
    "vector": lambda **options: gymnasium.make_vec(ASTERS, 4, **{"scenario": TOY} | options),
    "parallel": lambda **options: pettingzoo.make("parallel", "evacgym/Wardens-v0", scenario=TOY, **options),
}
every_adapter = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def starts(env, seed=None):
    return [env.reset(seed=seed)[0], *(env.reset()[0] for _ in range(15))]


@every_adapter
@pytest.mark.slow
def test_copies_of_an_unseeded_environment_go_their_own_ways(make):
    env = make()
    envs = env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    spaces = [each.action_space("warden_1") if callable(each.action_space) else each.action_space for each in envs]
    for first, second, third in (map(starts, envs), ([space.sample() for _ in range(30)] for space in spaces)):
        assert not any(data_equivalence(*pair) for pair in ((first, second), (first, third), (second, third)))


def test_supersuits_unseeded_copies_meet_their_own_threats():
    import supersuit

    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(MAKERS["parallel"]()), 4)
    spawns = np.transpose([envs.reset()[0]["sighting"][::4, 0] for _ in range(16)])
    assert len(np.unique(spawns, axis=0)) == 4


@pytest.mark.parametrize("form", ["single", "vector"])
def test_unseeded_episodes_come_from_the_generator(form):
    env = MAKERS[form]()
    assert data_equivalence(starts(env), starts(env, env.np_random_seed))
    env.np_random = np.random.default_rng(5)
    assert data_equivalence(starts(env), starts(env, 5))

    shared, played = np.random.Generator(np.random.MT19937(1)), []
    for each, generator in ((env, copy.deepcopy(shared)), (env, shared), (MAKERS[form](), shared)):
        each.np_random = generator
        played.append(starts(each))
    assert data_equivalence(*played[:2]) and not data_equivalence(*played[1:])


def test_pettingzoos_forms_take_an_np_random_too():
    env = MAKERS["parallel"]()
    env.np_random = np.random.default_rng(5)
    assert data_equivalence(starts(env), starts(env, 5))


@every_adapter
def test_an_option_that_reset_ignores_is_named(make):
    with pytest.warns(UserWarning, match="ignores 'scenario'.*where the environment is made") as caught:
        make().reset(options={"scenario": "toy"})
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("form", ["single", "vector", "sync"])
def test_a_spec_goes_to_json_and_back(form, tmp_path):
    evacgym.save_scenario(TOY, tmp_path / "toy.yaml")
    for scenario in (TOY, tmp_path / "toy.yaml"):
        env = (
            MAKERS[form](scenario=scenario)
            if form in MAKERS
            else gymnasium.make_vec(ASTERS, 2, form, scenario=scenario)
        )
        spec = EnvSpec.from_json(env.spec.to_json())
        again = gymnasium.make(spec) if form == "single" else gymnasium.make_vec(spec)
        assert spec == env.spec and env.spec.kwargs["scenario"] == scenario
        assert data_equivalence(starts(env, 0), starts(again, 0))


def test_an_unknown_argument_is_both_our_error_and_pythons():
    with pytest.raises(evacgym.InputError, match="unexpected keyword argument 'frameskip'") as caught:
        MAKERS["single"](frameskip=1)
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("form", ["vector", "parallel"])
def test_the_human_mode_draws_in_a_window_or_says_that_there_is_none(form, monkeypatch):
    from evacgym.draw import window

    window.pyplot.switch_backend("agg")
    env = MAKERS[form](render_mode="human")
    with pytest.warns(UserWarning, match="no window"):
        env.reset(seed=0)
    assert env.render() is None

    monkeypatch.setattr(window, "can_show", lambda: True)
    monkeypatch.setattr(window.pyplot, "pause", lambda seconds: None)
    MAKERS[form](render_mode="human").reset(seed=0)
    assert [len(axes.images) for axes in window.pyplot.figure("evacgym").axes] == [1] * (4 if form == "vector" else 1)
    window.pyplot.close("evacgym")
    with pytest.raises(evacgym.InputError, match=r"render_mode.*'ansi'.*rgb_array"):
        MAKERS[form](render_mode="ansi")


def test_a_feature_of_a_type_that_numpy_lacks_is_widened():
    env = MAKERS["single"](features=lambda seen: {"half": (seen["globals"] / 8).astype(jnp.bfloat16)})
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space and observation["half"].dtype == np.float32
    assert observation["half"][1] == 2.5


FORKS = """
import copy, warnings, evacgym, gymnasium, pettingzoo
import os, signal
from evacgym.core.forks import jax_is_running

warnings.simplefilter("ignore")
for name in evacgym.names.SINGLE_AGENT:
    gymnasium.make_vec(name, 2, scenario="toy")
speeds = [1.0] * 20
late = pettingzoo.make("parallel", "evacgym/Evacuees-v0", scenario="toy", speeds=speeds)
copy.deepcopy(late)
speeds[0] = 0.5
forked = gymnasium.make_vec("evacgym/Asters-v0", 1, "async", {"context": "fork"}, scenario="toy")
print(forked.reset(seed=3)[0]["sighting"][0].tolist(), jax_is_running())
print(late.pure.people.speed.min(), jax_is_running())
try:
    gymnasium.make_vec("evacgym/Asters-v0", 1, "async", {"context": "fork"}, scenario="toy").reset()
except evacgym.InputError as error:
    print(error)
begun = gymnasium.make("evacgym/Asters-v0", scenario="toy")
for work in (lambda: copy.deepcopy(begun), begun.unwrapped.oracle, lambda: evacgym.compare("toy", "shelter")):
    if not (child := os.fork()):
        signal.alarm(30)
        try:
            work()
        except evacgym.InputError:
            os._exit(7)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.slow
def test_workers_may_be_forked_until_jax_has_started_and_are_then_told_to_spawn():
    done = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=120)
    sighting = MAKERS["single"](scenario="toy").reset(seed=3)[0]["sighting"].tolist()
    assert done.stdout.splitlines()[:2] == [f"{sighting} False", "1000 True"], done.stderr
    assert "start the workers with 'spawn'" in done.stdout and not done.returncode, done.stderr
