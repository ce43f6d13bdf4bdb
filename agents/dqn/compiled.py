"""The network of `network.py` in JAX, on the same weights, to act inside compiled code. It is for one observation."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from evacgym.sim.observation import NODE_FEATURES, Observation

Weights = dict[str, Array]  # by torch's names

MASKED = -1e4  # the logit of an action that a node does not have
SCALES = {"nodes": (2, 8, 40), "edges": (2, 10), "clock": (2, 8, 40, 200), "slopes": (2, 10)}
SLOPES = [index for index, name in enumerate(NODE_FEATURES) if name.endswith("_time") or name == "margin"]
DETOURS = [NODE_FEATURES[index].endswith("exit_time") for index in SLOPES]  # to these, the walk itself is added


def logits(weights: Weights, observation: Observation, actions: int) -> Float[Array, "nodes actions"]:
    def linear(name: str, x: Array) -> Array:
        return jnp.matmul(x, weights[f"{name}.weight"].T, precision="highest") + weights[f"{name}.bias"]

    def squashed(name: str, x: Array) -> Array:
        """By broadcasting, since XLA's GPU compiler can fail on the product of a concatenation."""
        scaled = x[..., None, :] / jnp.array(SCALES[name], x.dtype)[:, None]
        return linear(f"{name}.linear", jnp.tanh(scaled).reshape(*x.shape[:-1], -1))

    def norm(name: str, x: Array) -> Array:
        return jax.nn.standardize(x, epsilon=1e-5) * weights[f"{name}.weight"] + weights[f"{name}.bias"]

    nodes, (tail, head), action = observation["nodes"], observation["edge_index"], observation["edge_action"]
    real, own = nodes[:, :4].sum(axis=1, keepdims=True), observation["edges"]
    edges = squashed("edges", jnp.hstack([own, own[jnp.arange(len(own)) ^ 1]]))
    if "slopes.linear.weight" in weights:
        times = nodes[:, SLOPES]
        edges += squashed("slopes", times[head] - times[tail] + own[:, :1] * jnp.array(DETOURS))
    h = linear("embed", jax.nn.relu(squashed("nodes", nodes) + squashed("clock", observation["globals"])))
    for layer in sorted({int(name.split(".")[1]) for name in weights if name.startswith("layers.")}):
        name = f"layers.{layer}"
        x = norm(f"{name}.norm", h)
        messages = jax.nn.relu(linear(f"{name}.send", x)[tail] + edges) * (action > 0)[:, None]
        heard = jax.ops.segment_sum(messages, head, len(h))
        whole = linear(f"{name}.whole", (x * real).sum(axis=0) / real.sum())
        h += linear(f"{name}.out", jax.nn.relu(linear(f"{name}.mix", jnp.hstack([x, heard])) + whole))
    h = norm("norm", h)

    stay = linear("stay.2", jax.nn.relu(linear("stay.0", h)))[:, 0]
    go = linear("go", jax.nn.relu(linear("tail", h)[tail] + linear("head", h)[head] + edges))[:, 0]
    return jnp.full((len(h), actions), MASKED, h.dtype).at[tail, action].set(stay[tail] + go).at[:, 0].set(stay)
