"""A user's stable-baselines3 model as an agent. Importing this loads torch."""

import contextlib
import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from strategic_bandit_env import checks
from strategic_bandit_env.aec import Observation, observation_box
from strategic_bandit_env.engine.observation import OBSERVATION
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import ExternalAgent
from strategic_bandit_env.single_arm import action_box, to_fractions


class ModelAgent(ExternalAgent):
    """The deterministic action of an SB3 model that was trained on a single-arm view."""

    def __init__(self, model: BaseAlgorithm, hold: int | None) -> None:
        if (model.observation_space, model.action_space) != (observation_box(), action_box()):
            raise ValueError("the model's spaces are not those of SingleArmEnv")
        _check_normaliser(model)
        hold = _trained_hold(model) if hold is None else hold
        self.model, self.hold = model, checks.whole("hold", hold, 1, checks.MAX_HORIZON)

    def act(self, observations: Observation) -> Floats:
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observations) if normaliser else observations
        return to_fractions(self.model.predict(seen, deterministic=True)[0][:, 0])

    def __str__(self) -> str:
        name = type(self.model).__name__
        return f"follows a {name} model that picks a fraction every {self.hold:,} pulls"


def _trained_hold(model: BaseAlgorithm) -> int:
    env = model.get_env()
    # The pipes of a SubprocVecEnv that has been closed raise these.
    with contextlib.suppress(OSError, EOFError):
        if env and env.has_attr("hold"):
            return int(env.get_attr("hold")[0])
    raise ValueError(
        "the model has no open single-arm environment attached, so its hold is unknown: "
        "pass hold= with the value that it was trained with"
    )


def _check_normaliser(model: BaseAlgorithm) -> None:
    """Refuse a model that learned from normalised observations and has lost the statistics.

    SB3 saves no VecNormalize with a model, but it does save the last observation in both forms.
    """
    raw: Any = model._last_original_obs
    seen: Any = model._last_obs
    normaliser: Any = model.get_vec_normalize_env()
    # A new normaliser has seen a few observations at most.
    enough = min(model.num_timesteps, 1_000)
    if raw is None or (normaliser and normaliser.norm_obs and normaliser.obs_rms.count >= enough):
        return
    if normaliser and not normaliser.norm_obs and seen is None:
        return
    constant = OBSERVATION.index("one_over_arms")  # Normalising turns it into nearly 0.
    if seen is not None and np.array_equal(seen[:, constant], raw[:, constant]):
        return
    advice = (
        "Load both, as in PPO.load(model_file, env=VecNormalize.load(statistics_file, vec_env)), "
        "where statistics_file was written by VecNormalize.save. If it normalised only rewards, "
        "loading the model without an env will do too"
    )
    if seen is None and not normaliser and isinstance(model, OffPolicyAlgorithm):
        # These keep a raw observation in any case, and loading with an env drops the other one.
        warnings.warn(
            f"If the model was trained under VecNormalize, its score is wrong. {advice}.",
            stacklevel=5,
        )
        return
    raise ValueError(
        f"the model was trained under VecNormalize, and the statistics are not attached. {advice}"
    )
