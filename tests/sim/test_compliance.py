import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evacgym
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.layout import pad
from evacgym.sim.view import follow
from tests.worlds import SMALL, building, random_building

EPISODES = 400
# The near exit is 1, and the far one 2. Nobody has to queue.
FORK = building("ree", [(0, 1, 2, 100), (0, 2, 6, 100)], people={0: 40})


def world_of(house, **behaviour):
    return make_world(evacgym.load_scenario(house, {"threat": {"kind": "none"}, "behaviour": behaviour}), SMALL)


@jax.jit
def play(world, actions):
    """Everyone is told their node's action, in every second. Gives the habits, each cohort's size, and those out."""

    def second(state, _):
        state = episode.step(world, state, follow(world.layout, episode.observe(state), actions))
        return state, (state.crowd.standing.sum(0) + state.crowd.walking.sum((0, 1)), state.crowd.escaped)

    def one(key):
        state = episode.reset(world, key)
        return state.behaviour, *jax.lax.scan(second, state, length=30)[1]

    return jax.vmap(one)(jax.random.split(episode.seed_key(0), EPISODES))


def told(world, *actions):
    return jax.device_get(play(world, pad(np.array(actions), SMALL.nodes)))


def test_one_delay_is_drawn_for_the_whole_crowd():
    _, _, out = told(world_of(FORK, kind="delayed"), 1)
    assert set(out.ravel()) == {0, 40}
    assert (out[:, 2] == 0).all() and (out[:, 6] == 40).all() and (out[:, 3] == out[:, 5]).all()
    assert out[:, 3].mean() / 40 == pytest.approx(0.4, abs=0.08)


def test_each_person_may_draw_their_own_delay():
    _, _, out = told(world_of(FORK, kind="delayed", per="person"), 1)
    assert (out[:, 2] == 0).all() and (out[:, 6] == 40).all()
    assert (out[:, 3].mean(), out[:, 3].var()) == (pytest.approx(16, abs=0.5), pytest.approx(9.6, rel=0.25))


@pytest.mark.parametrize("per", ["crowd", "person"])
def test_those_who_do_not_follow_take_the_nearest_exit(per):
    _, _, out = told(world_of(FORK, kind="nearest-exit", per=per), 2)
    assert out[:, 1].mean() / 40 == pytest.approx(0.3, abs=0.07 if per == "crowd" else 0.012)
    assert (out[:, 5] == 40).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_delay_is_paid_once_and_not_at_every_node(seed):
    data = random_building(seed).to_dict()
    house = evacgym.Building(**data | {"edges": [edge | {"flow": 1} for edge in data["edges"]]})
    actions = house.graph.towards(house.graph.exit_time, house.graph.walk())
    prompt, late = (told(world_of(house, kind="delayed", delays=[d, d]), *actions)[2][0] for d in (0, 4))
    refusing = told(world_of(house, kind="nearest-exit", follow=0), 0)[2][0]
    assert prompt[-1] > 0 and late[4:].tolist() == prompt[:-4].tolist() and refusing.tolist() == prompt.tolist()


def test_a_door_favours_neither_followers_nor_the_rest():
    door = building("re", [(0, 1, 1, 1)], people={0: 20})
    habits, inside, _ = told(world_of(door, kind="nearest-exit", follow=0.5, per="person"), 1)
    followers = (inside[:, 9] * (habits == 0)).sum(1)
    assert followers.mean() == pytest.approx(5, abs=0.6)


@pytest.mark.parametrize("follow", [1, 0.5])
def test_followers_hear_their_share_of_each_request(follow):
    world = world_of(FORK, kind="nearest-exit", follow=follow, per="person")
    requests = jnp.zeros(SMALL.arcs, jnp.int32).at[0].set(3).at[2].set(9)

    def heard(key):
        state = episode.reset(world, key)
        habits, asked = world.behaviour.respond(world.layout, state.behaviour, state.crowd, state.track, requests, key)
        return asked[:, habits.argmin()]

    asked = np.asarray(jax.jit(jax.vmap(heard))(jax.random.split(episode.seed_key(0), EPISODES)))
    assert (asked <= np.asarray(requests)).all()
    assert asked.mean(0) == pytest.approx(follow * np.asarray(requests), abs=0.15 * (follow < 1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "delayed", "delays": [1, 2, 3], "weights": [0.5, 0.5]}, "a weight for each delay"),
        ({"kind": "delayed", "weights": [0.5, 0.6]}, "add up to 1"),
        ({"kind": "delayed", "delays": [-1]}, "delays"),
        ({"kind": "nearest-exit", "follow": 1.5}, "follow"),
        ({"kind": "nearest-exit", "per": "room"}, "'crowd' or 'person'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(evacgym.InputError, match=message):
        world_of(FORK, **settings)
