"""Large buildings from a cold start: a whole training run on 2,000 nodes, and policies in the 9,496-node museum."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import evacgym
from benchmarks.measure import Row, fresh_process, under

PATROL = "threat.kind=patrol", "threat.nodes=[]"


def _row(what: str, *command: str) -> Row:
    run = fresh_process("-m", "evacgym", *command)
    return under(f"{what} ({run.seconds:.0f} s)", run.gigabytes, 2, "GB")


def rows() -> Iterator[Row]:
    yield _row("`compare museum`, with no flag", "compare", "museum")
    for policy, episodes in (("natural", 256), ("gnn-dqn-v1", 8)):
        command = "compare", "museum", "--policies", policy
        yield _row(f"`{policy}` in the museum", *command)
        yield _row(f"The same against a patrol, {episodes} episodes", *command, *PATROL, "--episodes", str(episodes))
    with tempfile.TemporaryDirectory() as folder:
        building = Path(folder, "building.json")
        building.write_text(json.dumps(evacgym.generate_building(0, nodes=2000).to_dict()))
        command = "train", "ppo-crowd", f"scenario={building}", "steps=4096", "evaluations=1"
        yield _row(
            "GNN-PPO in `Guidance-v1` on 2,000 nodes, 4,096 steps and the scoring", *command, f"out={folder}/run"
        )
