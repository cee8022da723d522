"""A stable-baselines3 model, PPO by default, in one arm's seat. Importing this loads torch."""

import abc
import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from stable_baselines3.common.utils import ConstantSchedule
from torch.distributions import Distribution

from strategic_bandit_env import __version__
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.models import model_agent
from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.envs.arm_games import most_decisions
from strategic_bandit_env.envs.views import VIEW
from strategic_bandit_env.game import as_agent
from strategic_bandit_env.mechanisms.global_generators import LOCK
from strategic_bandit_env.support import Json
from strategic_bandit_env.support.provenance import GLOBAL_GENERATORS
from strategic_bandit_env.support.storage import FORMAT_VERSION

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from . import monitoring, sb3_models
from .gain_envs import GainVecEnv, can_fork
from .trainers import Trainer, algorithm_class

_MOST_DECISIONS_WHOLE = 100
"""With more decisions in a game, one payment at its end says too little about each."""
_STEPWISE_LAMBDA = 0.5
_STRETCH, _MIDDLE = 4.0, 0.5


def is_stepwise(matchup: Matchup, settings: PPOSettings) -> bool:
    many = most_decisions(matchup.game, settings.hold) > _MOST_DECISIONS_WHOLE
    return many and can_fork(matchup)


def algorithm_of(settings: PPOSettings, trainer: Trainer) -> Any:
    return trainer.algorithm or algorithm_class(settings.algorithm)


class _Stretched(BaseFeaturesExtractor):
    """Observations from [0, 1] to a wider range around 0, in which a sharp rule is soon learned."""

    def __init__(self, space: Any) -> None:
        super().__init__(space, space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return _STRETCH * (observations - _MIDDLE)


class Learner(abc.ABC):
    """One model for one arm. At first, its policy reports the fraction `start`."""

    name: str
    _features: type = FlattenExtractor
    """What stands before its network, as `_policy` expects."""

    def __init__(
        self,
        env: GainVecEnv,
        settings: PPOSettings,
        trainer: Trainer,
        start: float,
        options: dict[str, Any],
        shape: dict[str, Any],
    ) -> None:
        """`options` and `shape` are as in `sb3_models.build`."""
        self.matchup = matchup = env.matchup
        self.settings, self.trainer, self._env = settings, trainer, env
        algorithm, seed = algorithm_of(settings, trainer), matchup.seed
        self._description: Json = {
            "game": matchup.game.describe(),
            "arm": matchup.arm,
            "rivals": {name: str(as_agent(agent)) for name, agent in matchup.rivals.items()},
            "seed": seed,
            "start": start,
            "algorithm": algorithm.__name__,
            "ppo": dataclasses.asdict(settings),
            "version": __version__,
        }
        self._turn = _Turn()
        with self._turn.taken(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch")  # A short one.
            options = options | {"seed": seed % 2**32}
            self._model, self._own = sb3_models.build(algorithm, env, settings, options, shape)
        getattr(self._model.action_space, VIEW)["complete"] = True
        setattr(self._model, VIEW, {"format_version": FORMAT_VERSION, "hold": env.hold})
        env.seed(seed)

    @property
    def steps(self) -> int:
        """The decisions that it has made in training."""
        return int(self._model.num_timesteps)

    def learn(self, steps: int, watch: Callable[[bool], bool] | None = None) -> None:
        """With `watch`, the rate falls to 0 over `steps`, and the learner goes on while it agrees.

        It is called between updates, and is told whether the last one has been made.
        """
        model, trainer = self._model, self.trainer
        rare_updates = sb3_models.is_like_ppo(type(model))

        def goes_on() -> bool:
            self._anneal(1 - self.steps / steps if watch else 1.0)
            with self._turn.given_up():
                going = not watch or watch(False)
            if rare_updates or "eval/gain" in model.logger.name_to_value:
                model.logger.dump(trainer.steps + self.steps)
            return going

        name = f"{self._description['algorithm']}-{self.matchup.arm}-{self.name}"
        with contextlib.closing(monitoring.logger(trainer, name)) as logger:
            model.set_logger(logger)
            with self._turn.taken():
                hooks = monitoring.Hooks(goes_on, trainer, self._turn.given_up)
                model.learn(steps, hooks, log_interval=None)
            if watch:
                watch(True)
            trainer.steps += self.steps
            logger.dump(trainer.steps)

    def _anneal(self, left: float) -> None:
        """Set the rates for when this share of training is `left`. A subclass's own rates stand."""
        if "learning_rate" not in self._own:
            self._model.lr_schedule = ConstantSchedule(self.settings.learning_rate * left)

    def log(self, point: Json) -> None:
        """Add a point of the learning curve to SB3's log."""
        for name in ("gain", "report_fraction"):
            if point[name] is not None:
                self._model.logger.record(f"eval/{name}", point[name])

    def state(self) -> Json:
        """The networks and the optimiser's moments, from which `restore` goes on."""
        network = self._model.policy
        moments = network.optimizer.state_dict()["state"].values()
        return {
            "weights": {name: each.tolist() for name, each in network.state_dict().items()},
            "moments": [{name: t.tolist() for name, t in each.items()} for each in moments],
        }

    def restore(self, state: Json) -> None:
        network = self._model.policy
        weights, *moments = (
            {name: torch.tensor(numbers) for name, numbers in each.items()}
            for each in (state["weights"], *state["moments"])
        )
        network.load_state_dict(weights)
        own = network.optimizer.state_dict()
        network.optimizer.load_state_dict(own | {"state": dict(enumerate(moments))})

    def policy(self) -> Learned:
        """A copy of the current deterministic policy: plain numbers, where its network allows."""
        if layers := sb3_models.layers(self._model, self._features):
            return self._policy(layers)
        with _Turn().taken():  # A new network draws its first weights.
            agent = model_agent(sb3_models.frozen(self._model), None)
        agent.settings = dict(self._description)
        return agent

    @abc.abstractmethod
    def _policy(self, layers: sb3_models.Layers) -> Policy: ...

    @staticmethod
    def is_at_rest(curve: Sequence[Json], checkpoints: int = 3) -> bool:
        """Whether the last checkpoints played the very same games.

        For a fraction, that takes actions beyond the ends of their range, where learning fades
        out. A policy that still moves at all, however little it gains, goes on.
        """
        latest = {(each["gain"], each["report_fraction"]) for each in curve[-checkpoints:]}
        return len(curve) >= checkpoints and len(latest) == 1


class FractionLearner(Learner):
    """Its action is a fraction, with Gaussian noise. So it climbs smoothly to the nearest peak."""

    _features = _Stretched

    def __init__(
        self, matchup: Matchup, settings: PPOSettings, trainer: Trainer, start: float
    ) -> None:
        self.name, stepwise = f"fraction-from-{100 * start:g}", is_stepwise(matchup, settings)
        games = sb3_models.games_for(algorithm_of(settings, trainer), settings)
        env = GainVecEnv(matchup, settings.replace(games=games), stepwise=stepwise)
        trace = settings.gae_lambda * (_STEPWISE_LAMBDA if stepwise else 1)
        highest = (
            matchup.game.shape.highest_action
        )  # The noise on a fraction is the same on credit.
        log_std = settings.log_std - math.log(highest)
        shape = {"log_std_init": log_std, "features_extractor_class": _Stretched}
        super().__init__(env, settings, trainer, start, {"gamma": 1.0, "gae_lambda": trace}, shape)
        if (biases := sb3_models.output_biases(self._model)) is not None:
            action, squashed = 2 * start / highest - 1, self._model.policy.squash_output
            biases.fill_(math.atanh(0.999 * action) if squashed else action)

    def _policy(self, layers: sb3_models.Layers) -> Policy:
        (weights, biases), *rest = layers
        first = _STRETCH * weights, biases - _STRETCH * _MIDDLE * weights.sum(axis=0)
        return Policy([first, *rest], self._env.hold, self._description)


class _Turn:
    """SB3 draws from the global generators. So learners take turns, each with its own state.

    In its turn, torch has one thread: networks this small gain nothing from more, and results would
    depend on their number. Nor does it check each distribution's arguments, as the environment
    refuses an action that is not a number.
    """

    def __init__(self) -> None:
        self._other: tuple[Any, ...] = (None, 1, False)

    def _exchange(self) -> None:
        (generators, threads, checked), (numpys, pythons) = self._other, GLOBAL_GENERATORS
        present = pythons.getstate(), numpys.get_state(legacy=False), torch.get_rng_state()
        self._other = present, torch.get_num_threads(), Distribution._validate_args
        if generators:
            pythons.setstate(generators[0])
            numpys.set_state(generators[1])
            torch.set_rng_state(generators[2])
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checked)

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        with LOCK:
            self._exchange()
            try:
                yield
            finally:
                self._exchange()

    @contextlib.contextmanager
    def given_up(self) -> Iterator[None]:
        """Within `taken`, for code that may play games in other threads, or draw."""
        self._exchange()
        LOCK.release()
        try:
            yield
        finally:
            LOCK.acquire()
            self._exchange()
