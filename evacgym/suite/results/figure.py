"""A picture of one method's scores."""

from collections.abc import Mapping
from typing import Any

from evacgym.draw.colours import INK, PEOPLE, WALL
from evacgym.draw.figures import new_figure

_MARKS = {1: {0.0: "natural", 1.0: "optimum or bound"}, 2: {0.5: "twice the casualties", 1.0: "optimum or bound"}}


def scores_figure(scores: Mapping[str, Any], why_unofficial: str | None) -> Any:
    rows = {name: (task["score"], task["score_ci"]) for name, task in scores["tasks"].items()}
    rows["IQM"] = scores["iqm"], scores["iqm_ci"]
    figure = new_figure(7, 1.3 + 0.36 * len(rows))
    axes = figure.subplots()
    for place, (name, (mean, interval)) in enumerate(rows.items()):
        colour, marker = (INK, "D") if name == "IQM" else (PEOPLE, "o")
        axes.plot(interval, [place, place], color=colour, linewidth=2)
        axes.plot(mean, place, marker, color=colour)
        if len(runs := scores["tasks"].get(name, {}).get("runs", ())) > 1:
            axes.plot([run["score"] for run in runs], [place + 0.25] * len(runs), "|", color=INK, markersize=5)
    marks = _MARKS[scores["suite"]]
    for end in marks:
        axes.axvline(end, color=WALL, linestyle="--", linewidth=1, zorder=0)
    axes.secondary_xaxis("top").set_ticks(list(marks), list(marks.values()))
    if scores["suite"] > 1:
        axes.set_xlim(0, 1.1)
    if why_unofficial:
        figure.suptitle(f"Not for the leaderboard, since {why_unofficial}", size=10)
    axes.set_yticks(range(len(rows)), [f"{name}  {mean:z.2f}" for name, (mean, _) in rows.items()])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    several = any(len(task["runs"]) > 1 for task in scores["tasks"].values())
    axes.set_xlabel(f"Score, with its 95% interval{'; a tick is one run' * several}")
    return figure
