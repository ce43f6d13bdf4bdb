"""What one agent made of one task, and the scores that follow from such runs."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

import numpy as np
from pydantic import Field

from evacgym.core.schema import Number, Schema, Whole
from evacgym.core.statistics import Estimate, Moments
from evacgym.suite.definition import Definition
from evacgym.suite.results.aggregate import iqm_over_seeds, mean_over_seeds
from evacgym.suite.sampling import BLOCKS, LEVEL_AFTER_STOPPING, MARGIN, block_count


class Run(Schema):
    """One agent on one task."""

    agent: str
    casualties: Number  # for one evacuee, the chance of becoming one
    margin: Number = Field(ge=0)  # Student's, which is narrower than the interval
    episodes: Whole | None = Field(ge=2, le=100_000_000)  # None where it is exact
    steps: Whole | None = Field(default=None, ge=0)
    uses: str | None = None
    # The casualties in equal blocks of the episodes, by which two runs are paired. Suite 1 has none.
    blocks: list[Number] | None = Field(default=None, min_length=2, max_length=BLOCKS)

    def written_out(self) -> dict[str, object]:
        return self.model_dump(exclude=None if self.blocks else {"blocks"})

    def score_in(self, task: Definition) -> Estimate:
        score = task.score_of(self.casualties)
        if self.episodes is None:
            return Estimate(score, 0.0)
        played, within = Moments.with_margin(self.episodes, self.casualties, self.margin), (0, task.head_count)
        if task.episodes is None:
            casualties = played.estimate(within, LEVEL_AFTER_STOPPING)
        else:
            casualties = played.estimate(within).clipped(task.reference["one"], task.head_count)
        return Estimate.between(score, task.score_of(casualties.high), task.score_of(casualties.low))

    def why_impossible(self, task: Definition) -> str | None:
        """Why no agent can have had this result, if none can."""
        if task.episodes is None and self.margin > 1.001 * MARGIN * task.span:
            return f"its margin is {self.margin:g}, and play goes on until that is within {MARGIN * task.span:.3g}"
        if not 0 <= self.casualties <= task.head_count + 3 * self.margin:  # regrets may overshoot by chance
            return f"casualties are {self.casualties:g}, and must be from 0 to {task.head_count}"
        if self.episodes is None and (self.margin or not task.env.is_alone):
            return "it names no episodes, and only one evacuee's result with no margin is exact"
        if self.blocks and not (task.episodes and self.episodes):
            return "it has blocks of episodes, which only a sampled result of suite 2 has"
        if task.episodes and self.episodes and (fault := self._why_not_played(task, self.episodes)):
            return fault
        if self.casualties < task.reference["one"] - self._luck(task):
            return f"{self.casualties:g} casualties are fewer than the {task.top} allows, by more than luck can explain"
        return None

    def _luck(self, task: Definition) -> float:
        """How far below the top of the scale its casualties may have come by chance."""
        of_the_top = 3 * task.reference.get("one_margin", 0) + 1e-4 * task.span
        if not (task.episodes and self.episodes):
            return of_the_top + 3 * self.margin
        # The task's episodes were chosen to give an agent near the top no more than this margin.
        widest = MARGIN * task.span * np.sqrt(task.episodes / self.episodes)
        unseen = task.head_count / self.episodes  # a few episodes may not have shown their spread
        return of_the_top + 3 * (min(self.margin, widest) + unseen)

    def _why_not_played(self, task: Definition, episodes: int) -> str | None:
        if not self.blocks or min(self.blocks) < -task.head_count or max(self.blocks) > 100 * task.head_count:
            return "its blocks of episodes are missing, or hold casualties that cannot be"
        count = block_count(episodes, len(task.buildings.test))
        if len(self.blocks) != count:
            return f"it has {len(self.blocks)} blocks, and {episodes:,} episodes are dealt into {count}"
        blocks = Moments.of(self.blocks)
        if not (self.casualties > 0 and np.isclose(blocks.mean, self.casualties, rtol=1e-4)):
            return f"its casualties are {self.casualties:g}, and those of its blocks of episodes are {blocks.mean:g}"
        if self.margin > 20 * task.head_count / np.sqrt(episodes):
            return f"its margin is {self.margin:g}, which is more than so many episodes can have"
        # Both margins estimate one spread. With all the blocks, they cannot differ fourfold by chance.
        smaller, larger = sorted([self.margin, blocks.margin()])
        if blocks.size == BLOCKS and larger > 4 * smaller + self.casualties / 1000:
            return f"its margin is {self.margin:g}, and that of its blocks of episodes is {blocks.margin():g}"
        return None


Runs = Mapping[str, Sequence[Run]]  # by task, one for each seed


def score_over(task: Definition, runs: Sequence[Run]) -> Estimate:
    """The mean of the runs' scores."""
    return mean_over_seeds([run.score_in(task) for run in runs]).clipped(task.worst, 1)


def iqm_of(tasks: Sequence[Definition], runs: Runs) -> Estimate:
    # Results may have been joined in any order. By their agents' names, the runs of one seed share a row again.
    columns = [[run.score_in(task) for run in sorted(runs[task.name], key=attrgetter("agent"))] for task in tasks]
    return iqm_over_seeds(list(zip(*columns, strict=True))).clipped(min(task.worst for task in tasks), 1)
