"""`python -m benchmarks.leaderboard` writes docs/leaderboard.md from the result files in docs/leaderboard/."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import evacgym
from evacgym.core.statistics import Estimate
from evacgym.core.writing import write_file
from evacgym.suite.tasks import SUITES

VERSION, TASKS = SUITES[1]
ENTRIES = Path(__file__).parent.parent / "docs" / "leaderboard"
BUDGET, SOLVED = 250_000, 0.95
Entries = dict[str, Any]

OPENING = f"""# Leaderboard

These are scores on version {VERSION} of [the suite](suite.md), where 0 is the tuned natural response and 1 is an exact
optimum or a bound. Intervals are 95%. The IQM is given only for an entry that plays all nine tasks.
`python -m benchmarks.leaderboard` writes this page, and [anyone can add an entry](suite.md#the-leaderboard)."""


def read(folder: Path) -> Entries:
    """Best first: by the IQM of all nine tasks, and then the others by the sum of what they gain."""

    def rank(entry: tuple[str, Any]) -> tuple[bool, float]:
        tasks = entry[1]["tasks"]
        whole = len(tasks) == len(TASKS)
        return not whole, -(entry[1]["iqm"] if whole else sum(max(task["score"], 0) for task in tasks.values()))

    return dict(sorted(((path.stem, evacgym.score(path)) for path in sorted(folder.glob("*.json"))), key=rank))


def runs(entry: Any) -> list[dict[str, Any]]:
    return [run for task in entry["tasks"].values() for run in task["runs"]]


def steps(entry: Any) -> int | None:
    counts = [run["steps"] for run in runs(entry)]
    return None if None in counts else max(counts)


def text(words: str) -> str:
    """An entrant's words stay words."""
    return re.sub(r"[^\w ,;'.-]|_", lambda found: f"&#{ord(found[0])};", " ".join(words.split()))


def cell(task: Any) -> str:
    if task is None:
        return ""
    found = Estimate.between(task["score"], *task["score_ci"])
    return found.text(3) if found.margin else f"{found.mean:z.3f}"


def table(entries: Entries) -> Iterator[str]:
    yield f"| Entry | IQM | {' | '.join(f'`{name}`' for name in TASKS)} | Runs | Steps | Also uses |"
    yield f"|---|{'--:|' * (len(TASKS) + 3)}---|"
    for name, entry in entries.items():
        tasks = entry["tasks"]
        iqm = "{:z.2f} ({:z.2f} to {:z.2f})".format(entry["iqm"], *entry["iqm_ci"]) * (len(tasks) == len(TASKS))
        told = dict.fromkeys(run["uses"] or "not stated" for run in runs(entry))
        uses = text("; ".join(each for each in told if each != "nothing") or "nothing")
        trained = "" if steps(entry) is None else f"{steps(entry):,}"
        cells = [text(name), iqm, *(cell(tasks.get(task)) for task in TASKS), len(runs(entry)) // len(tasks)]
        yield f"| {' | '.join(map(str, [*cells, trained, uses]))} |"


def verdict(entries: Entries) -> str:
    def solves(entry: Any, task: str) -> bool:
        return task in entry["tasks"] and entry["tasks"][task]["score_ci"][0] >= SOLVED

    solved = [task for task in TASKS if any(solves(entry, task) for entry in entries.values())]
    lists = solved, [task for task in TASKS if task not in solved]
    return "- Solved: {}.\n- Open: {}.".format(*(", ".join(f"`{task}`" for task in each) or "none" for each in lists))


def page(entries: Entries) -> str:
    within = {name: entry for name, entry in entries.items() if steps(entry) is not None and steps(entry) <= BUDGET}
    others = {name: entry for name, entry in entries.items() if name not in within}
    parts = [
        OPENING,
        f"A task counts as solved when some entry's whole interval is at {SOLVED} or above. A bound may be\n"
        "out of any policy's reach, as the hindsight bound is, so an open task may be nearer to solved than it looks.\n"
        "A good agent also plays too few episodes of a crowd for its interval to rule out a rare failure.",
        f"## Within {BUDGET:,} steps a task",
        verdict(within),
        "\n".join(table(within)),
        "## The open track",
        "This track takes any method. These verdicts count the entries above as well.",
        verdict(entries),
        "\n".join(table(others)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    try:
        write_file(ENTRIES.with_suffix(".md"), page(read(ENTRIES)))
    except evacgym.InputError as error:
        sys.exit(str(error))
