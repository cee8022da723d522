"""A user's stable-baselines3 model as an agent. Importing this loads torch."""

from collections.abc import Sequence

from stable_baselines3.common.base_class import BaseAlgorithm

from strategic_bandit_env import checks
from strategic_bandit_env.aec import Observation, observation_box
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import ExternalAgent
from strategic_bandit_env.single_arm import action_box, to_fractions


class ModelAgent(ExternalAgent):
    """The deterministic action of an SB3 model that was trained on a single-arm view."""

    def __init__(self, model: BaseAlgorithm, hold: int | None) -> None:
        if (model.observation_space, model.action_space) != (observation_box(), action_box()):
            raise ValueError("the model's spaces are not those of SingleArmEnv")
        if hold is None:
            env = model.get_env()
            holds: Sequence[int] = env.get_attr("hold") if env and env.has_attr("hold") else ()
            if not holds:
                raise ValueError(
                    "the model has no single-arm environment attached, so its hold is unknown: "
                    "pass hold= with the value that it was trained with"
                )
            hold = holds[0]
        self.model, self.hold = model, checks.whole("hold", hold, 1, checks.MAX_HORIZON)

    def act(self, observations: Observation) -> Floats:
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observations) if normaliser else observations
        return to_fractions(self.model.predict(seen, deterministic=True)[0][:, 0])

    def __str__(self) -> str:
        name = type(self.model).__name__
        return f"follows a {name} model that picks a fraction every {self.hold:,} pulls"
