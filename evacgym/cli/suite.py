"""Commands of the benchmark."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import evacgym
from evacgym.cli.options import JsonOption, SeedOption, output_to_stderr, print_json


def score(
    agents: Annotated[
        list[str],
        Argument(
            metavar="AGENT...",
            help="A policy's name, a run, a folder with a run for each task, module:attribute, or an earlier result. "
            "Several are the seeds of one method.",
            show_default=False,
        ),
    ],
    tasks: Annotated[str | None, Option(help="Joined by commas. By default, all that the agent can play.")] = None,
    suite: Annotated[int, Option(help="The suite's version, 1 or 2.")] = 1,
    split: Annotated[str, Option(help="In suite 2, validation gives episodes and buildings for tuning.")] = "test",
    episodes: Annotated[
        int | None, Option(help="In suite 2, play about so many of each task, for a quick look.")
    ] = None,
    against: Annotated[Path | None, Option(help="An earlier result, to give the differences from.")] = None,
    steps: Annotated[int | None, Option(help="State how many steps it trained for on each task.")] = None,
    uses: Annotated[str | None, Option(help="State what it was told beyond observations and rewards.")] = None,
    out: Annotated[
        Path | None, Option(help="A folder for score.json and score.png. A run that stops goes on there.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score an agent on a suite of tasks, where 1 is an exact optimum or a bound."""
    from evacgym.suite.scores import scores_of, stored_runs
    from evacgym.suite.tasks import suite_of

    with output_to_stderr():
        version = suite_of(suite, split)
        # It is read first, so that a slip in it wastes no wait and `--out` may replace it.
        other = scores_of(version, stored_runs(version, against), {}) if against else None
        if other and tasks and not other["tasks"].keys() & {name.strip() for name in tasks.split(",")}:
            raise evacgym.InputError(f"{against} has none of these tasks, but only {', '.join(other['tasks'])}")
        scores = evacgym.score(
            agents, tasks, suite=suite, split=split, episodes=episodes, steps=steps, uses=uses, out=out, progress=True
        )
    if as_json:
        return print_json(scores | ({"against": scores.against(other)} if other else {}))
    print(scores)
    if other:
        print(f"\nAgainst {against}:\n\n{scores.against(other)}")


def dataset(
    env: Annotated[str, Argument(metavar="ENV", help="A single-agent id, such as Evacuee-v0.", show_default=False)],
    agent: Annotated[
        str, Argument(metavar="AGENT", help="oracle, a policy's name, a run or module:attribute.", show_default=False)
    ],
    overrides: Annotated[
        list[str] | None,
        Argument(metavar="[KEY.PATH=VALUE]...", help="The scenario's settings, or under options. the environment's."),
    ] = None,
    scenario: Annotated[str, Option(help="A bundled name, or a scenario or building file.")] = "acyclic-school",
    episodes: Annotated[int, Option(help="How many to write.")] = 100,
    seed: SeedOption = 0,
    name: Annotated[str | None, Option(help="Its Minari id, as name-v0. By default, from ENV and AGENT.")] = None,
    flat: Annotated[
        bool, Option("--flat", help="Write each observation as one vector, for TorchRL and d3rlpy.")
    ] = False,
    out: Annotated[Path | None, Option(help="The folder of data sets. By default, Minari's own.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Write an agent's episodes as a Minari data set, with the optimal Q-values where they exist."""
    from evacgym.core.overrides import override
    from evacgym.envs.make import split_options

    own = [each for each in overrides or () if each.startswith("options.")]
    options, changes = override({"options": {}}, own)["options"], [each for each in overrides or () if each not in own]
    split_options(env, options)  # so that none is taken for an argument of ours
    with output_to_stderr():
        source = evacgym.load_scenario(scenario, changes) if changes else scenario
        folder = evacgym.dataset(
            env,
            agent,
            name,
            scenario=source,
            episodes=episodes,
            seed=seed,
            flat=flat,
            out=out,
            progress=True,
            **options,
        )
    if as_json:
        return print_json({"folder": str(folder), "episodes": episodes})
    print(f"The data set is in {folder}. Open it with minari.MinariDataset({str(folder / 'data')!r}).")
