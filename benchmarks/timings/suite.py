"""Scoring a graph network on all nine tasks. A poor agent needs the most episodes, so one has hardly trained."""

import json
import tempfile
from collections.abc import Iterator

import evacgym
from benchmarks.measure import Row, fresh_process, under


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        agents = {"`gnn-dqn-v1`": "gnn-dqn-v1"}
        for steps in (200_000, 2048):
            run = evacgym.train("ppo-crowd", {"steps": steps, "evaluations": 1, "out": f"{folder}/{steps}"})
            agents[f"`ppo-crowd` after {steps:,} steps"] = str(run)
        for name, agent in agents.items():
            scored = fresh_process("-m", "evacgym", "score", agent, "--json")
            intervals = [task["score_ci"] for task in json.loads(scored.output)["tasks"].values()]
            yield under(f"Scoring {name} on {len(intervals)} tasks", scored.seconds / 60, 10, "minutes")
            yield under("Its peak memory", scored.gigabytes, 3, "GB")
            yield Row("Its widest interval", f"± {max(high - low for low, high in intervals) / 2:.3f}")
