"""Learners: SB3 models, PPO by default, that each play one arm. Importing this loads torch.

This file has the base class, and the learner that picks a fraction. A learner is paid its gain over
honest play, either all at the end of a game or *stepwise*: each decision's part at once.
"""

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
"""The factor on GAE's λ under stepwise rewards, which already credit each decision with its
part."""
_MIDDLE = 0.5
"""The middle of an observation's range, which `_Stretched` moves to 0."""
_STRETCH = 4.0
"""The factor by which `_Stretched` widens that range."""


def is_stepwise(matchup: Matchup, settings: PPOSettings) -> bool:
    """Return whether a learner of fractions is paid stepwise in `matchup`.

    It is if the hold in `settings` allows many decisions in a game, and the games can be copied.
    """
    many = most_decisions(matchup.game, settings.hold) > _MOST_DECISIONS_WHOLE
    return many and can_fork(matchup)


def algorithm_of(settings: PPOSettings, trainer: Trainer) -> Any:
    """Return the SB3 class to train: the one that `trainer` has, or else the one in `settings`."""
    return trainer.algorithm or algorithm_class(settings.algorithm)


class _Stretched(BaseFeaturesExtractor):
    """A features extractor that maps observations from [0, 1] to [−2, 2].

    A network learns a sharp rule sooner from inputs in a wider range around 0.

    This class must keep its name and its module, because saved SB3 models refer to it by both.
    """

    def __init__(self, space: Any) -> None:
        super().__init__(space, space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return `observations`, centred on 0 and stretched."""
        return _STRETCH * (observations - _MIDDLE)


class Learner(abc.ABC):
    """One SB3 model that learns to play one arm. A subclass decides what its actions mean.

    Args:
        env: The games to train in.
        settings: How to train.
        trainer: The algorithm, the user's callbacks and the log folder.
        start: The fraction that the policy reports at first. It is only recorded here, and the
            subclass sets the network's biases to match.
        options: Arguments for the algorithm's constructor, which `sb3_models.build` passes on.
        shape: Arguments for the algorithm's network, which `sb3_models.build` passes on.
    """

    name: str
    """The learner's part of the name of its TensorBoard run."""
    _features: type = FlattenExtractor
    """The features extractor that `_policy` expects to stand before the network."""

    def __init__(
        self,
        env: GainVecEnv,
        settings: PPOSettings,
        trainer: Trainer,
        start: float,
        options: dict[str, Any],
        shape: dict[str, Any],
    ) -> None:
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
            # SB3 warns if a rollout's last mini-batch is short, which does no harm.
            warnings.filterwarnings("ignore", "You have specified a mini-batch")
            options = options | {"seed": seed % 2**32}
            self._model, self._own = sb3_models.build(algorithm, env, settings, options, shape)
        # These notes tell whoever loads a saved model its hold, and that no wrapper is missing.
        getattr(self._model.action_space, VIEW)["complete"] = True
        setattr(self._model, VIEW, {"format_version": FORMAT_VERSION, "hold": env.hold})
        env.seed(seed)

    @property
    def steps(self) -> int:
        """The number of decisions that the model has made in training."""
        return int(self._model.num_timesteps)

    def learn(self, steps: int, watch: Callable[[bool], bool] | None = None) -> None:
        """Train the model.

        Args:
            steps: The number of decisions to learn from.
            watch: A function that is called with False before each rollout, and with True once
                training has ended. Training stops if it returns False. With `watch`, the learning
                rate falls linearly to 0 over `steps`. Without it, the rate is constant.
        """
        model, trainer = self._model, self.trainer
        rare_updates = sb3_models.is_like_ppo(type(model))

        def goes_on() -> bool:
            """Before a rollout, set the rates, write the log, and return whether `watch` agrees."""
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
        """Scale the learning rate by `left`, the share of training that remains.

        A rate that a user's subclass of the algorithm has set is left alone.
        """
        if "learning_rate" not in self._own:
            self._model.lr_schedule = ConstantSchedule(self.settings.learning_rate * left)

    def log(self, point: Json) -> None:
        """Add the gain and the report fraction of a learning curve's `point` to SB3's log."""
        for name in ("gain", "report_fraction"):
            if point[name] is not None:
                self._model.logger.record(f"eval/{name}", point[name])

    def state(self) -> Json:
        """Return the networks' weights and the optimiser's moments as JSON, for `restore`."""
        network = self._model.policy
        moments = network.optimizer.state_dict()["state"].values()
        return {
            "weights": {name: each.tolist() for name, each in network.state_dict().items()},
            "moments": [{name: t.tolist() for name, t in each.items()} for each in moments],
        }

    def restore(self, state: Json) -> None:
        """Load the weights and the optimiser's moments in `state`, so as to go on training."""
        network = self._model.policy
        weights, *moments = (
            {name: torch.tensor(numbers) for name, numbers in each.items()}
            for each in (state["weights"], *state["moments"])
        )
        network.load_state_dict(weights)
        own = network.optimizer.state_dict()
        network.optimizer.load_state_dict(own | {"state": dict(enumerate(moments))})

    def policy(self) -> Learned:
        """Return a copy of the current deterministic policy, which later training leaves alone.

        A plain tanh network becomes a `Policy`, which needs no torch. Any other network becomes an
        agent around a copy of the SB3 model.
        """
        if layers := sb3_models.layers(self._model, self._features):
            return self._policy(layers)
        with _Turn().taken():  # Building the copy draws weights from the global generator.
            agent = model_agent(sb3_models.frozen(self._model), None)
        agent.settings = dict(self._description)
        return agent

    @abc.abstractmethod
    def _policy(self, layers: sb3_models.Layers) -> Policy:
        """Return the policy that acts as the model does, given its network's `layers`."""

    @staticmethod
    def is_at_rest(curve: Sequence[Json], checkpoints: int = 3) -> bool:
        """Return whether the last so many `checkpoints` of `curve` played the very same games.

        That is so if they have the same gain and report fraction. For a learner of fractions, it
        takes actions beyond the ends of their range, where learning fades out. A policy that still
        moves at all, however little it gains, is not at rest.
        """
        latest = {(each["gain"], each["report_fraction"]) for each in curve[-checkpoints:]}
        return len(curve) >= checkpoints and len(latest) == 1


class FractionLearner(Learner):
    """A learner whose action is the fraction to report.

    It explores with Gaussian noise, so it climbs smoothly to the nearest peak.

    Args:
        matchup: The arm that learns, its rivals, the game and the seed.
        settings: How to train.
        trainer: The algorithm, the user's callbacks and the log folder.
        start: The action that the policy takes at first: a fraction, or above 1 to overstate.
    """

    _features = _Stretched

    def __init__(
        self, matchup: Matchup, settings: PPOSettings, trainer: Trainer, start: float
    ) -> None:
        self.name, stepwise = f"fraction-from-{100 * start:g}", is_stepwise(matchup, settings)
        games = sb3_models.games_for(algorithm_of(settings, trainer), settings)
        env = GainVecEnv(matchup, settings.replace(games=games), stepwise=stepwise)
        trace = settings.gae_lambda * (_STEPWISE_LAMBDA if stepwise else 1)
        # On credit the actions span twice the range, so the noise is halved to stay the same.
        highest = matchup.game.shape.highest_action
        log_std = settings.log_std - math.log(highest)
        shape = {"log_std_init": log_std, "features_extractor_class": _Stretched}
        super().__init__(env, settings, trainer, start, {"gamma": 1.0, "gae_lambda": trace}, shape)
        if (biases := sb3_models.output_biases(self._model)) is not None:
            # The bias makes the untrained network play `start`, rescaled to [−1, 1].
            action, squashed = 2 * start / highest - 1, self._model.policy.squash_output
            biases.fill_(math.atanh(0.999 * action) if squashed else action)

    def _policy(self, layers: sb3_models.Layers) -> Policy:
        """Return the network with these `layers` as a `Policy` that reads plain observations.

        The shift and the scale of `_Stretched` are folded into the first layer.
        """
        (weights, biases), *rest = layers
        first = _STRETCH * weights, biases - _STRETCH * _MIDDLE * weights.sum(axis=0)
        return Policy([first, *rest], self._env.hold, self._description)


class _Turn:
    """One learner's turn at the global random generators, from which SB3 draws.

    Learners in different threads take turns under a lock, and each has its own state of the
    generators. So one seed gives one policy, and the caller's generators are left as they were.

    During a turn, torch has one thread: networks this small gain nothing from more, and results
    would depend on their number. Nor does torch check each distribution's arguments, as the
    environment refuses an action that is not a number.
    """

    def __init__(self) -> None:
        # What `_exchange` installs next: the generators' states (none yet), torch's number of
        # threads, and whether torch checks the arguments of distributions.
        self._other: tuple[Any, ...] = (None, 1, False)

    def _exchange(self) -> None:
        """Swap the present global state for the stored one, and store the present one.

        The state is that of Python's, NumPy's and torch's generators, and two settings of torch.
        One call switches from the caller's state to the learner's, and the next switches back.
        """
        (generators, threads, checked), (numpys, pythons) = self._other, GLOBAL_GENERATORS
        present = pythons.getstate(), numpys.get_state(legacy=False), torch.get_rng_state()
        self._other = present, torch.get_num_threads(), Distribution._validate_args
        if generators:
            python_state, numpy_state, torch_state = generators
            pythons.setstate(python_state)
            numpys.set_state(numpy_state)
            torch.set_rng_state(torch_state)
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checked)

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        """Hold the lock and use the learner's global state, for the length of a `with` block."""
        with LOCK:
            self._exchange()
            try:
                yield
            finally:
                self._exchange()

    @contextlib.contextmanager
    def given_up(self) -> Iterator[None]:
        """Within `taken`, release the lock and restore the caller's state for a `with` block.

        This is for code that may draw random numbers, or play games in other threads.
        """
        self._exchange()
        LOCK.release()
        try:
            yield
        finally:
            LOCK.acquire()
            self._exchange()
