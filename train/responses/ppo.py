"""stable-baselines3's PPO in one arm's seat, an update at a time. Importing this loads torch."""

import abc
import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, cast

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch.distributions import Distribution

from strategic_bandit_env import __version__
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.hosting.global_generators import LOCK
from strategic_bandit_env.seats import as_agent, has_memory
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.sources import GLOBAL_GENERATORS
from strategic_bandit_env.storage import Json

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from .adam import Adam
from .gain_envs import GainVecEnv

_MOST_DECISIONS_WHOLE = 100
"""With more decisions in a game, one payment at its end says too little about each."""
_STEPWISE_LAMBDA = 0.5
_STRETCH, _MIDDLE = 4.0, 0.5


def can_fork(matchup: Matchup) -> bool:
    return not any(map(has_memory, matchup.rivals.values()))


def is_stepwise(matchup: Matchup, settings: PPOSettings) -> bool:
    many = most_decisions(matchup.game, settings.hold) > _MOST_DECISIONS_WHOLE
    return many and can_fork(matchup)


class _Stretched(BaseFeaturesExtractor):
    """Observations from [0, 1] to a wider range around 0, in which a sharp rule is soon learned."""

    def __init__(self, space: Any) -> None:
        super().__init__(space, space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return _STRETCH * (observations - _MIDDLE)


class Learner(abc.ABC):
    """PPO for one arm. At first, its policy reports the fraction `start`."""

    def __init__(
        self, env: GainVecEnv, settings: PPOSettings, start: float, **options: Any
    ) -> None:
        """`options` are for SB3's PPO."""
        matchup = env.matchup
        self.matchup, self.settings, self._env, seed = matchup, settings, env, matchup.seed
        self._rate = settings.learning_rate
        self._description: Json = {
            "game": matchup.game.describe(),
            "arm": matchup.arm,
            "rivals": {name: str(as_agent(agent)) for name, agent in matchup.rivals.items()},
            "seed": seed,
            "start": start,
            "ppo": dataclasses.asdict(settings),
            "version": __version__,
        }
        self._generators: tuple[Any, ...] | None = None
        with self._in_charge(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch")  # A short one.
            options["policy_kwargs"] |= {"net_arch": [settings.width] * 2, "optimizer_class": Adam}
            self._model = PPO(
                "MlpPolicy",
                self._env,
                learning_rate=lambda _: self._rate,
                n_steps=settings.rollout,
                batch_size=min(settings.batch_size, settings.steps_per_update),
                n_epochs=settings.epochs,
                seed=seed % 2**32,
                device="cpu",
                **options,
            )
        self._biases = self._model.policy.state_dict()["action_net.bias"]
        self._moments = cast(Adam, self._model.policy.optimizer).moments
        self._env.seed(seed)
        self._model.set_logger(Logger(None, []))  # The default one leaves temporary folders behind.

    @contextlib.contextmanager
    def _in_charge(self) -> Iterator[None]:
        """SB3 draws from the global generators. So learners take turns, each with its own state."""
        with LOCK, _lean_torch():
            users = _exchange_generators(self._generators)
            try:
                yield
            finally:
                self._generators = _exchange_generators(users)

    def update(self, left: float = 1.0) -> None:
        """Play one rollout, and learn from it. The rate falls with the share of the run `left`."""
        self._rate = self.settings.learning_rate * left
        with self._in_charge():
            self._model.learn(self.settings.steps_per_update, reset_num_timesteps=False)

    def state(self) -> Json:
        """The networks and the optimiser's moments, from which `restore` goes on."""
        weights = self._model.policy.state_dict()
        return {
            "weights": {name: each.tolist() for name, each in weights.items()},
            "moments": {name: [t.tolist() for t in each] for name, each in self._moments.items()},
        }

    def restore(self, state: Json) -> None:
        weights = {name: torch.tensor(each) for name, each in state["weights"].items()}
        self._model.policy.load_state_dict(weights)
        for name, each in state["moments"].items():
            self._moments[name] = list(map(torch.tensor, each))

    @abc.abstractmethod
    def policy(self) -> Policy:
        """A copy of the current deterministic policy."""

    @staticmethod
    def is_at_rest(curve: Sequence[Json], checkpoints: int = 3) -> bool:
        """Whether the last checkpoints played the very same games.

        For a fraction, that takes actions beyond the ends of their range, where learning fades
        out. A policy that still moves at all, however little it gains, goes on.
        """
        latest = {(each["gain"], each["report_fraction"]) for each in curve[-checkpoints:]}
        return len(curve) >= checkpoints and len(latest) == 1

    def _layers(self) -> list[tuple[Any, Any]]:
        network = self._model.policy
        return [
            (layer.weight.detach().numpy().T, layer.bias.detach().numpy())
            for layer in (*network.mlp_extractor.policy_net, network.action_net)
            if isinstance(layer, torch.nn.Linear)
        ]


class FractionLearner(Learner):
    """Its action is a fraction, with Gaussian noise. So it climbs smoothly to the nearest peak."""

    def __init__(self, matchup: Matchup, settings: PPOSettings, start: float) -> None:
        stepwise = is_stepwise(matchup, settings)
        super().__init__(
            GainVecEnv(matchup, settings, stepwise=stepwise),
            settings,
            start,
            gamma=1.0,
            gae_lambda=settings.gae_lambda * (_STEPWISE_LAMBDA if stepwise else 1),
            policy_kwargs={
                "log_std_init": settings.log_std,
                "features_extractor_class": _Stretched,
            },
        )
        self._biases.fill_(2 * start - 1)

    def policy(self) -> Policy:
        (weights, biases), *rest = self._layers()
        first = _STRETCH * weights, biases - _STRETCH * _MIDDLE * weights.sum(axis=0)
        return Policy([first, *rest], self._env.hold, self._description)


def _exchange_generators(states: tuple[Any, ...] | None) -> tuple[Any, ...]:
    """Give the generators of Python, NumPy and torch these states. Returns those that they had."""
    numpys, pythons = GLOBAL_GENERATORS
    before = pythons.getstate(), numpys.get_state(legacy=False), torch.get_rng_state()
    if states:
        pythons.setstate(states[0])
        numpys.set_state(states[1])
        torch.set_rng_state(states[2])
    return before


@contextlib.contextmanager
def _lean_torch() -> Iterator[None]:
    """One thread, and no checks of each distribution's arguments.

    Networks this small gain nothing from threads, and results would depend on their number. The
    environment refuses an action that is not a number.
    """
    threads, checked = torch.get_num_threads(), Distribution._validate_args
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checked)
