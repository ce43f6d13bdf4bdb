"""`python -m benchmarks.pictures [NAME ...]` draws the README's learning curve and each environment's picture."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
from PIL import Image

import evacgym
from evacgym.building.drawing.frame import frame
from evacgym.envs import as_agent

DOCS = Path(__file__).parent.parent / "docs"
SEED = 3


def curve() -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = evacgym.train("mlp-ppo", {"seeds": 5, "out": folder})
        evacgym.learning_curves({"mlp-ppo": runs}, DOCS / "curve.png")


def one_agent(env_id: str, policy: str, steps: int) -> np.ndarray:
    env = gymnasium.make(f"evacgym/{env_id}", render_mode="rgb_array")
    agent, (observation, _) = as_agent(policy, env), env.reset(seed=SEED)
    for _ in range(steps):
        observation, *_ = env.step(agent(observation))
    return env.render()


def evacuees() -> np.ndarray:
    env = pettingzoo.make("parallel", "evacgym/Evacuees-v0", render_mode="rgb_array")
    env.reset(seed=SEED)
    moves = np.random.default_rng(SEED)
    for _ in range(12):
        env.step({agent: moves.integers(env.action_space(agent).n) for agent in env.agents})
    return env.render()


def wardens() -> np.ndarray:
    """What one of them sees."""
    env = pettingzoo.make("parallel", "evacgym/Wardens-v1", radius=2, observation="compact")
    observations, _ = env.reset(seed=SEED)
    seen = max(observations.values(), key=lambda own: own["standing"].sum())
    graph, threat = env.scenario.building.graph, env.pure.expand(seen)["sighting"][:1]
    return frame(graph, seen["standing"], threat)


ENVIRONMENTS = {
    "evacuee": partial(one_agent, "Evacuee-v0", "natural", 4),
    "asters": partial(one_agent, "Asters-v0", "asters", 1),
    "guidance": partial(one_agent, "Guidance-v1", "natural", 10),
    "wardens": wardens,
    "evacuees": evacuees,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or ["curve", *ENVIRONMENTS]:
        if name == "curve":
            curve()
        else:
            Image.fromarray(ENVIRONMENTS[name]()).save(DOCS / "environments" / f"{name}.png", optimize=True)
