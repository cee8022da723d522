"""One run of stable-baselines3's PPO. Importing this loads torch."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch.distributions import Distribution

from strategic_bandit_env import __version__
from strategic_bandit_env.agents import Honest, Policy
from strategic_bandit_env.episodes import SELECTION
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.global_generators import LOCK
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import as_agent
from strategic_bandit_env.simulation import Progress
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.sources import GLOBAL_GENERATORS
from strategic_bandit_env.storage import Json

from ..judging.evaluation import report_fraction
from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from .adam import Adam
from .gain_envs import GainVecEnv, StepwiseGainVecEnv
from .trials import difference

_CHECKPOINTS, _AT_REST, _FINALISTS = 20, 3, 4
_MOST_DECISIONS_WHOLE = 100
"""With more decisions in a game, one payment at its end says too little about each."""
_STEPWISE_LAMBDA = 0.5
_STRETCH, _MIDDLE = 4.0, 0.5


def _is_stepwise(game: Game, settings: PPOSettings) -> bool:
    return most_decisions(game, settings.hold) > _MOST_DECISIONS_WHOLE


def train_from(
    start: float, matchup: Matchup, settings: PPOSettings, progress: Progress | None = None
) -> Policy:
    """The best checkpoint of one run of PPO, whose learning rate falls linearly to 0."""
    game = matchup.game
    if _is_stepwise(game, settings):  # Its rewards are clear enough for more and smaller updates.
        settings = settings.replace(rollout=max(2, settings.rollout // 4))
    settings = settings.finishing(2 * most_decisions(game, settings.hold), settings.updates)
    learner = Learner(matchup, settings, start)
    index, updates, count = matchup.index, settings.updates, settings.curve_episodes
    honest = matchup.utilities(Honest(), SELECTION, count)
    checkpoints = np.linspace(0, updates, _CHECKPOINTS + 1).round()
    curve: list[Json] = []
    policies, gains = list[Policy](), list[Floats]()
    for update in range(updates + 1):
        if update:
            learner.update(settings.learning_rate * (1 - (update - 1) / updates))
        if update in checkpoints:
            policies.append(learner.policy())
            ledger = matchup.play(policies[-1], SELECTION, count)
            gains.append(ledger.utilities[:, index] - honest)
            curve.append(
                {
                    "steps": update * settings.steps_per_update,
                    "gain": float(gains[-1].mean()),
                    "report_fraction": report_fraction(game, ledger, index),
                }
            )
            if settings.stop_early and is_at_rest(curve):
                break
        if progress:
            progress(update / updates)
    best = _best_checkpoint(matchup, policies, gains)
    policies[best].curve, policies[best].settings["best_at"] = curve, curve[best]["steps"]
    return policies[best]


def is_at_rest(curve: Sequence[Json]) -> bool:
    """Whether the last checkpoints played the very same games.

    That takes actions beyond the ends of their range, where learning fades out. A policy that
    still moves at all, however little it gains, goes on.
    """
    latest = {(each["gain"], each["report_fraction"]) for each in curve[-_AT_REST:]}
    return len(curve) >= _AT_REST and len(latest) == 1


def _best_checkpoint(matchup: Matchup, policies: Sequence[Policy], gains: Sequence[Floats]) -> int:
    """Beside a cliff, a learner keeps stepping over it, so its last policy need not be its best."""
    last, count = len(policies) - 1, len(gains[0])
    leads = [difference(each - gains[last]) for each in gains]
    close = [place for place, lead in enumerate(leads) if lead.mean + 2 * lead.error > 0]
    finalists = [last, *sorted(close, key=lambda place: -leads[place].mean)[:_FINALISTS]]
    agents = [policies[each] for each in finalists]
    return finalists[matchup.best_position(agents, SELECTION + count, 8 * count)]


class _Stretched(BaseFeaturesExtractor):
    """Observations from [0, 1] to a wider range around 0, in which a sharp rule is soon learned."""

    def __init__(self, space: Any) -> None:
        super().__init__(space, space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return _STRETCH * (observations - _MIDDLE)


class Learner:
    """PPO for one arm, one update at a time, from a policy that reports the fraction `start`."""

    def __init__(self, matchup: Matchup, settings: PPOSettings, start: float) -> None:
        stepwise = _is_stepwise(matchup.game, settings)
        self._env = (StepwiseGainVecEnv if stepwise else GainVecEnv)(matchup, settings)
        seed = matchup.seed
        self._steps_per_update, self._rate = settings.steps_per_update, settings.learning_rate
        self._settings: Json = {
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
            warnings.filterwarnings(
                "ignore", "You have specified a mini-batch"
            )  # A short last one.
            self._model = PPO(
                "MlpPolicy",
                self._env,
                learning_rate=lambda _: self._rate,
                n_steps=settings.rollout,
                batch_size=min(settings.batch_size, settings.steps_per_update),
                n_epochs=settings.epochs,
                gamma=1.0,
                gae_lambda=settings.gae_lambda * (_STEPWISE_LAMBDA if stepwise else 1),
                policy_kwargs={
                    "net_arch": [settings.width] * 2,
                    "log_std_init": settings.log_std,
                    "features_extractor_class": _Stretched,
                    "optimizer_class": Adam,
                },
                seed=seed % 2**32,
                device="cpu",
            )
        self._model.policy.state_dict()["action_net.bias"].fill_(2 * start - 1)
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

    def update(self, learning_rate: float) -> None:
        """Play one rollout, and learn from it."""
        self._rate = learning_rate
        with self._in_charge():
            self._model.learn(self._steps_per_update, reset_num_timesteps=False)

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

    def policy(self) -> Policy:
        """A copy of the current deterministic policy."""
        network = self._model.policy
        layers = [
            (layer.weight.detach().numpy().T, layer.bias.detach().numpy())
            for layer in (*network.mlp_extractor.policy_net, network.action_net)
            if isinstance(layer, torch.nn.Linear)
        ]
        weights, biases = layers[0]
        layers[0] = _STRETCH * weights, biases - _STRETCH * _MIDDLE * weights.sum(axis=0)
        return Policy(layers, self._env.hold, self._settings)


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
