"""A training run: its folder, its logs and its learning curve."""

import time
from contextlib import nullcontext
from pathlib import Path

from evacgym.agents.trained.settings import RunSettings
from evacgym.core.progress import progress_bar
from evacgym.core.writing import claim, write_document
from evacgym.training.log import Log
from evacgym.training.resume import as_checkpoint, begin, save
from evacgym.training.score import ExactScore, SampledScore
from evacgym.training.trainer import open_trainer

_SAVE_EVERY = 20  # seconds


def run(settings: RunSettings, progress: bool) -> Path:
    folder = Path(settings.out or ".")
    with open_trainer(settings) as trainer, nullcontext() if trainer.rank else claim(folder):
        learner, inputs = begin(trainer, folder)
        trainer.wait_for_all()  # nobody writes to the folder until all have read it
        if trainer.rank:
            for _ in trainer.learn(learner):
                pass
            return folder

        scenario = learner.scenarios[0]
        score = ExactScore(settings, scenario) if settings.description.is_alone else SampledScore(scenario)
        save(trainer, inputs, folder, learner)
        write_document(folder / "config.yaml", settings.model_dump(mode="json"))
        log, saved, done = Log(folder, learner.step), time.monotonic(), learner.step
        with progress_bar(f"{settings.env} on {trainer.device}", settings.steps, progress) as advance, log:
            advance(min(done, settings.steps))
            for metrics in trainer.learn(learner):
                points = [each * settings.evaluations // settings.steps for each in (done, learner.step)]
                if due := points[1] > points[0]:
                    metrics["greedy_return"] = score.agent(as_checkpoint(trainer, folder, learner))
                log.add(learner.step, metrics)
                advance(min(learner.step, settings.steps) - done)
                done = learner.step
                if due or time.monotonic() - saved > _SAVE_EVERY:
                    log.write()
                    save(trainer, inputs, folder, learner)
                    saved = time.monotonic()
        log.draw(f"{settings.env}, {scenario.building.name}", score.references())
    return folder
