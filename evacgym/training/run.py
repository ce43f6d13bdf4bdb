"""A training run: its folder, its logs and its learning curve."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from evacgym.agents.trained.settings import RunSettings
from evacgym.core.progress import progress_bar
from evacgym.core.writing import claim, write_document
from evacgym.training.log import Log
from evacgym.training.resume import as_checkpoint, begin, save
from evacgym.training.score import ExactScore, SampledScore
from evacgym.training.trainer import Learner, Trainer, open_trainer

Score = ExactScore | SampledScore

_SAVE_EVERY = 20  # seconds


class _Run:
    """One seed's learner, and its folder."""

    def __init__(self, trainer: Trainer[Learner]) -> None:
        self.trainer, self.settings, self.folder = trainer, trainer.settings, Path(trainer.settings.out or ".")
        self.learner, self.inputs = begin(trainer, self.folder)

    def open_log(self) -> Log:
        save(self.trainer, self.inputs, self.folder, self.learner)
        write_document(self.folder / "config.yaml", self.settings.model_dump(mode="json"))
        self.log, self.done, self.saved = Log(self.folder, self.learner.step), self.learner.step, time.monotonic()
        return self.log

    def record(self, metrics: dict[str, float], score: Score) -> None:
        """The round that has just ended."""
        points, step, end = self.settings.evaluations, self.learner.step, self.learner.end
        is_due = step * points // end > self.done * points // end
        if is_due:
            metrics |= score.point(as_checkpoint(self.trainer, self.folder, self.learner))
        self.log.add(step, metrics)
        self.done = step
        if is_due or time.monotonic() - self.saved > _SAVE_EVERY:
            self.log.write()
            save(self.trainer, self.inputs, self.folder, self.learner)
            self.saved = time.monotonic()


def run(seeds: Sequence[RunSettings], progress: bool) -> list[Path]:
    """Runs that differ only by their seeds and folders."""
    settings, runs = seeds[0], list[_Run]()
    with ExitStack() as held:
        for own in seeds:
            trainer = held.enter_context(open_trainer(own))
            if not trainer.rank:
                held.enter_context(claim(Path(own.out or ".")))
            runs.append(_Run(trainer))
        trainer.wait_for_all()  # nobody writes to the folder until all have read it
        unfinished = [each for each in runs if each.learner.step < each.learner.end]
        if trainer.rank:
            for each in unfinished:
                for _ in trainer.learn([each.learner]):
                    pass
            return [each.folder for each in runs]

        scenario = runs[0].learner.scenarios[0]
        score = ExactScore(settings, scenario) if settings.description.is_alone else SampledScore(scenario)
        for each in runs:
            held.enter_context(each.open_log())
        total = sum(each.learner.end for each in runs)
        with progress_bar(f"{settings.env} on {trainer.device}", total, progress) as advance:
            advance(sum(each.done for each in runs))
            # Seeds that were stopped at the same step go on together.
            stops = {each.done for each in unfinished}
            for together in [[each for each in unfinished if each.done == step] for step in stops]:
                _train(together, score, advance)
        references = score.references()
        for each in runs:
            each.log.draw(f"{settings.env}, {scenario.building.name}", references, score.people)
    return [each.folder for each in runs]


def _train(runs: list[_Run], score: Score, advance: Callable[[int], None]) -> None:
    for of_each in runs[0].trainer.learn([each.learner for each in runs]):
        for each, metrics in zip(runs, of_each, strict=True):
            advance(each.learner.step - each.done)
            each.record(metrics, score)
