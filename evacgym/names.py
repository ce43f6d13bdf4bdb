"""The registered names, and where each leads. Registering one loads nothing but its name."""

import gymnasium
import pettingzoo

from evacgym.core import forks, registry
from evacgym.core.spec import Spec

POLICIES = {
    "shelter": "evacgym.agents.baselines:Shelter",
    "nearest-exit": "evacgym.agents.baselines:NearestExit",
    "natural": "evacgym.agents.baselines:Natural",
    "asters": "evacgym.agents.asters:Asters",
    "c-casters": "evacgym.agents.c_casters:CCasters",
    "lookout": "evacgym.agents.lookout:Lookout",
    "gnn-dqn": "evacgym.agents.trained.policy:GnnDqn",
    "gnn-dqn-v1": "evacgym.agents.trained.policy:GnnDqnV1",
    "floor-field": "evacgym.agents.floor_field:FloorField",
    "lp": "evacgym.agents.flows:Lp",
    "ccrp": "evacgym.agents.flows:Ccrp",
    "bb-ip": "evacgym.agents.flows:BbIp",
    "bb-evac": "evacgym.agents.flows:BbEvac",
    "lagrangian": "evacgym.agents.lagrangian:Lagrangian",
}
BEHAVIOURS = {
    "delayed": "evacgym.scenario.behaviours:Delayed",
    "nearest-exit": "evacgym.scenario.behaviours:NearestExit",
    "impatient": "evacgym.scenario.impatient:Impatient",
}
# A study's finished cells are known by the long names, so those never change.
MEASURES = {
    "outcomes": "evacgym.experiment.measures:outcomes",
    "spawns": "evacgym.experiment.measures:spawns",
    "cameras": "evacgym.experiment.measures:cameras",
    "curves": "evacgym.experiment.measures:curves",
    "occupancy": "evacgym.experiment.measures:occupancy",
    "advice": "evacgym.experiment.measures:advice",
    "escape-curve": "evacgym.experiment.cells:escape_curve",
    "time-and-quality": "evacgym.experiment.planners:time_and_quality",
    "on-meshes": "evacgym.studies.planners:on_meshes",
}
SINGLE_AGENT = {
    "evacgym/Asters-v0": "evacgym.envs.asters:Asters",
    "evacgym/Evacuee-v0": "evacgym.envs.evacuee:Evacuee",
    "evacgym/Guidance-v0": "evacgym.envs.guidance:Guidance",
    "evacgym/Guidance-v1": "evacgym.envs.guidance_v1:GuidanceV1",
}
MULTI_AGENT = {
    "evacgym/Wardens-v0": "evacgym.envs.guidance:Wardens",
    "evacgym/Wardens-v1": "evacgym.envs.guidance_v1:WardensV1",
    "evacgym/Evacuees-v0": "evacgym.envs.evacuees:Evacuees",
}
LEARNERS = {
    "dqn": registry.LearnerNames(
        settings="evacgym.agents.dqn.settings:Settings",
        agent="evacgym.agents.trained.networks:load_dqn",
        trainer="evacgym.training.dqn:trainer",
        extra="train",
    ),
    "ppo": registry.LearnerNames(
        settings="evacgym.agents.ppo:Settings",
        agent="evacgym.agents.trained.networks:load_ppo",
        trainer="evacgym.training.ppo:trainer",
    ),
    "mlp-ppo": registry.LearnerNames(
        settings="evacgym.agents.trained.mlp_settings:Settings",
        agent="evacgym.agents.trained.mlp:MlpAgent",
        trainer="evacgym.training.mlp_ppo:trainer",
    ),
}


def register() -> None:
    forks.watch()
    registry.POLICIES.update(POLICIES)
    registry.BEHAVIOURS.update(BEHAVIOURS)
    registry.MEASURES.update(MEASURES)
    registry.ENVIRONMENTS.update(SINGLE_AGENT | MULTI_AGENT)
    registry.LEARNERS.update(LEARNERS)
    for name in SINGLE_AGENT.keys() - gymnasium.registry.keys():
        single, vector = "evacgym.envs.single:SingleEnv", "evacgym.envs.vector:VectorEnv"
        gymnasium.register(name, entry_point=single, vector_entry_point=vector, kwargs={"env_id": name})
        gymnasium.registry[name] = Spec.of(gymnasium.registry[name])
        if not name.endswith("-v0"):
            # Gymnasium calls a version out of date once its name has a higher one. Ours stand side by side for good.
            gymnasium.registry[name].name = name.removeprefix("evacgym/")
    for name in MULTI_AGENT:
        pettingzoo.register("parallel", name, "evacgym.envs.multi:ParallelEnv", kwargs={"env_id": name})
        pettingzoo.register("aec", name, "evacgym.envs.multi:aec_env", kwargs={"env_id": name})
