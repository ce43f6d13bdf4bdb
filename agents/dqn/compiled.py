"""The network of `network.py` in JAX, on the same weights, to act inside compiled code. It is for one observation."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evacgym.sim.observation import Observation

Weights = dict[str, Array]  # by torch's names


def adviser(network: Any) -> jax.tree_util.Partial:
    """A torch network as it is now, as a JAX function from an observation to the best action at every node."""
    weights = {name: jnp.array(values.cpu().numpy()) for name, values in network.state_dict().items()}
    return jax.tree_util.Partial(_advise, weights)


def _advise(weights: Weights, observation: Observation) -> Int[Array, " nodes"]:
    return logits(weights, observation).argmax(axis=1)


def logits(weights: Weights, observation: Observation) -> Float[Array, "nodes actions"]:
    def linear(name: str, x: Array) -> Array:
        return jnp.matmul(x, weights[f"{name}.weight"].T, precision="highest") + weights[f"{name}.bias"]

    def squashed(name: str, x: Array, scales: tuple[int, ...]) -> Array:
        return linear(f"{name}.linear", jnp.tanh(jnp.concatenate([x / scale for scale in scales], axis=-1)))

    def norm(name: str, x: Array) -> Array:
        return jax.nn.standardize(x, epsilon=1e-5) * weights[f"{name}.weight"] + weights[f"{name}.bias"]

    nodes, (tail, head), action = observation["nodes"], observation["edge_index"], observation["edge_action"]
    real, own = nodes[:, :4].sum(axis=1, keepdims=True), observation["edges"]
    edges = squashed("edges", jnp.hstack([own, own[jnp.arange(len(own)) ^ 1]]), (2, 10))
    h = squashed("nodes", nodes, (2, 8, 40)) + squashed("clock", observation["globals"], (2, 8, 40, 200))
    h = linear("embed", jax.nn.relu(h))
    for layer in sorted({int(name.split(".")[1]) for name in weights if name.startswith("layers.")}):
        name = f"layers.{layer}"
        x = norm(f"{name}.norm", h)
        heard = (
            jnp.zeros_like(h).at[head].add(jax.nn.relu(linear(f"{name}.send", x)[tail] + edges) * (action > 0)[:, None])
        )
        whole = linear(f"{name}.whole", (x * real).sum(axis=0) / real.sum())
        h += linear(f"{name}.out", jax.nn.relu(linear(f"{name}.mix", jnp.hstack([x, heard])) + whole))
    h = norm("norm", h)

    stay = linear("stay.2", jax.nn.relu(linear("stay.0", h)))
    go = linear("go", jax.nn.relu(linear("tail", h)[tail] + linear("head", h)[head] + edges))[:, 0]
    gain = jnp.full((len(h), observation["action_mask"].shape[-1]), -jnp.inf).at[tail, action].set(go)
    return stay + gain.at[:, 0].set(0)
