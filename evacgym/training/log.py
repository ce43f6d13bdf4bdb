"""What a run records: a CSV file, TensorBoard events, and the learning curve."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from tensorboardX.event_file_writer import EventsWriter
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.summary import scalar

from evacgym.core.writing import csv_text, write_file, writing
from evacgym.draw.axes import by_ratios
from evacgym.draw.figures import new_figure, render
from evacgym.training.log_file import read_log

COLUMNS = (
    "step",  # environment steps so far
    "loss",  # mean cross-entropy of the round's updates; it does not fall to 0, as the targets are samples
    "episode_return",  # mean undiscounted return of the training episodes that ended in the round
    "learning_rate",
    "greedy_return",  # on the first scenario with no exploration: exact where it can be, else sampled
)
_COLOURS = ("#000000", "#E69F00", "#009E73", "#CC79A7")
_DASHES = ("-", "--", "-.", ":")


class Log:
    """Rows after `step`, left by a run that was killed between checkpoints, are dropped."""

    def __init__(self, folder: Path, step: int) -> None:
        self.folder, self.path = folder, folder / "log.csv"
        self.rows = [row for row in read_log(self.path) if row["step"] <= step] if self.path.exists() else []
        with writing(folder):
            # SummaryWriter writes from a thread, and waits for ever once a full disk has ended that thread.
            self.board = EventsWriter(str(folder / "events"))
        self._tell(Event(step=step + 1, session_log=SessionLog(status=SessionLog.START)))  # hides the dropped rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # each event was flushed, and a failure has been told
            self.board.close()

    def add(self, step: int, metrics: dict[str, float]) -> None:
        metrics = {name: value for name, value in metrics.items() if not math.isnan(value)}
        self.rows.append({"step": step} | metrics)
        for name, value in metrics.items():
            self._tell(Event(step=step, summary=scalar(name, value)))

    def _tell(self, event: Event) -> None:
        event.wall_time = time.time()
        with writing(self.folder):
            self.board.write_event(event)
            self.board.flush()

    def write(self) -> None:
        others = [name for row in self.rows for name in row]  # PPO's entropy, and the casualties and their gap
        columns = list(dict.fromkeys([*COLUMNS, *others]))
        write_file(self.path, csv_text([columns, *(map(row.get, columns) for row in self.rows)]))

    def draw(self, title: str, references: dict[str, float], people: int | None) -> None:
        """`references` are returns, with the best possible first. Given the `people`, all are shown as casualties."""
        figure, scale = new_figure(8, 4), 1 if people is None else -people
        axes = figure.subplots()
        points = [row for row in self.rows if "greedy_return" in row]
        heights = [scale * row["greedy_return"] for row in points]
        axes.plot([row["step"] for row in points], heights, "o-", color="#0072B2", label="agent", zorder=3)
        for (name, value), colour, dashes in zip(references.items(), _COLOURS, _DASHES, strict=False):
            axes.axhline(scale * value, color=colour, linestyle=dashes, linewidth=1, label=name)
        axes.set(xlabel="environment steps", xlim=(0, None), ylabel="expected return")
        if people is not None:
            axes.set_ylabel("casualties in an episode")
        if people is not None and min([*heights, *(scale * value for value in references.values())], default=0) > 0:
            by_ratios(axes)
        if points and "gap" in points[-1]:
            title += f": the gap ends at {points[-1]['gap']:.3g}"
        axes.set_title(title, parse_math=False)
        figure.legend(loc="outside right center", frameon=False)
        write_file(self.folder / "curve.png", render(figure, "png"))
