"""`python -m benchmarks.leaderboard` writes docs/leaderboard.md from the result files in docs/leaderboard/."""

import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import evacgym
from benchmarks.suite2 import learners
from evacgym.core.statistics import Estimate
from evacgym.core.writing import write_file
from evacgym.suite.scores import Scores, why_unofficial
from evacgym.suite.tasks import SUITES

ENTRIES = Path(__file__).parent.parent / "docs" / "leaderboard"  # those of suite 1
SECOND = ENTRIES / "2"
BUDGETS, SOLVED = {1: 250_000, 2: 10_000_000}, 0.95
Entries = dict[str, Scores]
Run = dict[str, Any]
Rule = Callable[[Run, int], bool]  # whether a run of that suite is in the first track

OPENING = f"""# Leaderboard

These are scores on [the suite](suite.md), with 95% intervals. A task counts as solved when some entry's whole interval
is at {SOLVED} or above. The IQM is given only for an entry that plays all nine tasks, and an empty cell is a task that
it has not played. `python -m benchmarks.leaderboard` writes this page, and [anyone can add an
entry](suite.md#the-leaderboard)."""

SECOND_OPENING = """## Suite 2

A score is the least possible casualties over the agent's, so 0.5 means twice as many. A causal bound may be out of any
policy's reach, so each task's best known policy stands beside its top. That is the best entry on this page."""

REWARDS = f"""### The rewards track

These agents learned from observations and the environment's own reward alone, in up to {BUDGETS[2]:,} steps a task.
An entry that used more in some tasks has only the others here, and stands whole in the open track."""

OPEN = """### The open track

This track takes any method, and its verdicts count the entries above as well. `margin-rule` heads for the nearest exit
while `margin` is above 0, and otherwise stays. `best-memoryless-found` is the best policy with no memory that an exact
search found, and a better one may exist."""

TRAINING = f"""### How our learners were trained

A run ends at {learners.MOST_STEPS:,} steps or at {learners.MOST_SECONDS // 60} minutes of one core, after compiling.
Its learning rate falls to 0 over a budget of steps, which a short run's speed gives for those minutes. So a run may end
a little before the time is up, or be stopped a little short of its budget.

For each task, each learner had four trials of about {learners.TRIAL_SECONDS} s on the validation split, with a seed
that no entry has: its defaults, a third of the entropy bonus, three times that bonus, and another λ. `larger` is played
by the runs of `unseen`. [`learners.yaml`](../benchmarks/suite2/learners.yaml) has the settings that won, and this table
the budgets in millions of steps. GNN-PPO discounts the chance of surviving by its [`haste`](reference/training.md)."""

FIRST_OPENING = """## Suite 1

Here 0 is the tuned natural response, and 1 is an exact optimum or a bound. The hindsight bound is out of any policy's
reach. A good agent also plays too few episodes of a crowd for its interval to rule out a rare failure."""


def read(folder: Path, suite: int = 1) -> Entries:
    """Best first: by the IQM of all nine tasks, and then the others by the sum of what they gain."""
    entries = {path.stem: evacgym.score(path, suite=suite) for path in sorted(folder.glob("*.json"))}
    for name, entry in entries.items():
        if reason := why_unofficial(entry):
            raise evacgym.InputError(f"{folder / name}.json: this cannot enter the leaderboard, since {reason}")

    def rank(name: str) -> tuple[bool, float]:
        entry = entries[name]
        gains = sum(max(task["score"], 0) for task in entry["tasks"].values())
        return not is_whole(entry), -(entry["iqm"] if is_whole(entry) else gains)

    return {name: entries[name] for name in sorted(entries, key=rank)}


def is_whole(entry: Scores) -> bool:
    return len(entry["tasks"]) == len(SUITES[entry["suite"]].tasks)


def runs(entry: Scores) -> list[Run]:
    return [run for task in entry["tasks"].values() for run in task["runs"]]


def steps(entry: Scores) -> int | None:
    counts = [run["steps"] for run in runs(entry)]
    return None if None in counts else max(counts)


def is_within_budget(run: Run, suite: int) -> bool:
    return run["steps"] is not None and run["steps"] <= BUDGETS[suite]


def is_from_rewards(run: Run, suite: int) -> bool:
    return is_within_budget(run, suite) and run["uses"] == "nothing"


def within(entries: Entries, suite: int, rule: Rule) -> Entries:
    """Of each entry, the tasks in which all its runs kept to the rule."""
    found = {}
    for name, entry in entries.items():
        kept = [task for task, played in entry["tasks"].items() if all(rule(run, suite) for run in played["runs"])]
        if kept:
            found[name] = evacgym.score(entry, kept, suite=suite)
    return found


def text(words: str) -> str:
    """An entrant's words stay words."""
    return re.sub(r"[^\w ,;'.-]|_", lambda found: f"&#{ord(found[0])};", " ".join(words.split()))


def cell(task: dict[str, Any] | None) -> str:
    if task is None:
        return ""
    found = Estimate.between(task["score"], *task["score_ci"])
    return found.text(3) if found.margin else f"{found.mean:z.3f}"


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def table(entries: Entries, suite: int) -> Iterator[str]:
    names = SUITES[suite].tasks
    if not entries:
        return
    yield row("Entry", "IQM", *(f"`{name}`" for name in names), "Runs", "Steps", "Also uses")
    yield f"|---|{'--:|' * (len(names) + 3)}---|"
    for name, entry in entries.items():
        tasks = entry["tasks"]
        iqm = "{:z.2f} ({:z.2f} to {:z.2f})".format(entry["iqm"], *entry["iqm_ci"]) * is_whole(entry)
        told = dict.fromkeys(run["uses"] or "not stated" for run in runs(entry))
        uses = text("; ".join(each for each in told if each != "nothing") or "nothing")
        trained = "" if steps(entry) is None else f"{steps(entry):,}"
        yield row(
            text(name), iqm, *(cell(tasks.get(task)) for task in names), len(runs(entry)) // len(tasks), trained, uses
        )


def verdict(entries: Entries, suite: int) -> str:
    def solves(entry: Scores, task: str) -> bool:
        return task in entry["tasks"] and entry["tasks"][task]["score_ci"][0] >= SOLVED

    solved = [task for task in SUITES[suite].tasks if any(solves(entry, task) for entry in entries.values())]
    lists = solved, [task for task in SUITES[suite].tasks if task not in solved]
    return "- Solved: {}.\n- Open: {}.".format(*(", ".join(f"`{task}`" for task in each) or "none" for each in lists))


def tracks(entries: Entries, suite: int, rule: Rule, headings: tuple[str, str]) -> list[str]:
    first = within(entries, suite, rule)
    others = {name: entry for name, entry in entries.items() if name not in first or runs(first[name]) != runs(entry)}
    return [
        *(headings[0], verdict(first, suite), "\n".join(table(first, suite))),
        *(headings[1], verdict(entries, suite), "\n".join(table(others, suite))),
    ]


def tops(entries: Entries) -> Iterator[str]:
    yield row("Task", "1 is the", "Its casualties", "Best known policy", "Its casualties", "Its score")
    yield "|---|---|--:|---|--:|--:|"
    for name, task in SUITES[2].tasks.items():
        played = {entrant: entry["tasks"][name] for entrant, entry in entries.items() if name in entry["tasks"]}
        digits, known = 4 if task.env.is_alone else 2, ["", "", ""]
        if played:
            best = max(played, key=lambda entrant: played[entrant]["score"])
            known = [text(best), f"{played[best]['casualties']:.{digits}f}", cell(played[best])]
        yield row(f"`{name}`", task.top, f"{task.reference['one']:.{digits}f}", *known)


def training() -> Iterator[str]:
    yield row("Learner", "Runs that were ended by the steps", "By the time")
    yield "|---|---|---|"
    for name, tasks in learners.read_tuned().items():
        ended = {"steps": list[str](), "time": list[str]()}
        for task, tuned in tasks.items():
            ended[tuned["ends_by"]].append(f"`{task}` ({tuned['steps'] / 1e6:g})")
        yield row(name, ", ".join(ended["steps"]), ", ".join(ended["time"]))


def page(first: Entries, second: Entries) -> str:
    first_headings = (
        f"### Within {BUDGETS[1]:,} steps a task",
        "### Any method\n\nThese verdicts count the entries above as well.",
    )
    parts = [
        OPENING,
        SECOND_OPENING,
        "\n".join(tops(second)),
        *tracks(second, 2, is_from_rewards, (REWARDS, OPEN)),
        TRAINING,
        "\n".join(training()),
        FIRST_OPENING,
        *tracks(first, 1, is_within_budget, first_headings),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    try:
        write_file(ENTRIES.with_suffix(".md"), page(read(ENTRIES), read(SECOND, suite=2)))
    except evacgym.InputError as error:
        sys.exit(str(error))
