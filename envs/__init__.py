"""Gymnasium and PettingZoo environments, and the pure functions under them."""

from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES

from .adapters.make import make_gymnax, make_jaxmarl
from .batch import make_batch
from .bridges.agent import as_agent
from .bridges.scaling import scale_observation
from .make import make_pure
from .oracles.oracle import Oracle
from .pure import PureEnv
from .timestep import TimeStep

__all__ = [
    "EDGE_FEATURES",
    "GLOBAL_FEATURES",
    "NODE_FEATURES",
    "Oracle",
    "PureEnv",
    "TimeStep",
    "as_agent",
    "make_batch",
    "make_gymnax",
    "make_jaxmarl",
    "make_pure",
    "scale_observation",
]
