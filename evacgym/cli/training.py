"""Commands that train an agent, and score it."""

import os
from typing import Annotated

from typer import Argument

import evacgym
from evacgym.cli.options import JsonOption, print_json


def train(
    arguments: Annotated[
        list[str] | None,
        Argument(
            metavar="[CONFIG] [KEY=VALUE]...",
            help="A bundled config (mlp-ppo, ppo, evacuee) or a file, and settings to change.",
        ),
    ] = None,
) -> None:
    """Train a plain PPO, a GNN-PPO or a GNN-DQN agent. The same command again resumes a run that was stopped."""
    arguments = arguments or []
    config = arguments.pop(0) if arguments and "=" not in arguments[0] else "evacuee"
    trained = evacgym.train(config, arguments, progress=True)
    folders = [str(each) for each in (trained if isinstance(trained, list) else [trained])]
    if os.environ.get("RANK", "0") == "0":
        for folder in folders:
            print(f"The run is in {folder}, with its learning curve in curve.png.")
        print(f"`evacgym score {' '.join(folders)} --tasks TASK` scores it on the suite.")
        listed = ",".join(folders)
        print(f"`evacgym compare SCENARIO --policies {listed}` tries it elsewhere; for one evacuee, see `evacgym gap`.")


def gap(
    run: Annotated[str, Argument(help="The folder of a run on Evacuee-v0 or Asters-v0.")],
    scenario: Annotated[str | None, Argument(help="By default, the first that the run trained on.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a trained agent's exact gap to the optimum."""
    gap = evacgym.exact_gap(run, scenario, progress=True)
    if as_json:
        return print_json(gap)
    from evacgym.draw.tables import text_table

    returns = {"optimum": gap["optimum"], run: gap["agent"], **gap["baselines"]}
    rows = [[name, f"{value:.5f}", f"{gap['optimum'] - value:.5f}"] for name, value in returns.items()]
    print(text_table([gap["env"], "return" if gap["margin"] else "exact return", "gap"], rows))
    if gap["margin"]:
        low, high = gap["interval"]
        print(f"\nThe agent remembers, so its return is sampled: from {low:.5f} to {high:.5f}, at 95%.")
    if gap["closed"] is not None:
        print(f"\nThe agent closes {gap['closed']:.2%} of the gap from {gap['closed_from']}.")
