"""Training one arm with stable-baselines3's PPO."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from strategic_bandit_env import __version__, checks
from strategic_bandit_env.agents import ConstantFraction, Policy
from strategic_bandit_env.agents.files import rivals_to_json
from strategic_bandit_env.engine.batch import Rows
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.simulation import Progress, simulate
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.storage import Json

from .evaluation import report_fraction
from .sb3 import ArmVecEnv
from .selection import best_run, play_selection
from .settings import PPOSettings

_CHECKPOINTS = 20
_CURVE_EPISODES = 128
_PILOT_EPISODES = 16


def train_arm(
    env: object,
    arm: str,
    rivals: Profile | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    hold: int | None = None,
    settings: PPOSettings | None = None,
    progress: Progress | None = None,
) -> Policy:
    """Train `arm` to maximise its utility against `rivals` (default: honest).

    PPO climbs to the nearest peak, so it is run once from each of `settings.starts`, and the run
    whose last policy earns most is returned. `steps` and `hold` replace those of `settings`.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = (settings or PPOSettings().within_reach(game)).replace(steps=steps, hold=hold)
    runs: list[Policy] = []

    def report(done: float) -> None:
        if progress:
            progress((len(runs) + done) / len(settings.starts))

    for start in settings.starts:
        runs.append(train_from(start, game, arm, rivals, seed, settings, report))
    best = best_run(game, arm, rivals, seed, runs)
    best.settings["rival_agents"] = rivals_to_json(rivals or {})
    return best


def train_from(
    start: float,
    game: Game,
    arm: str,
    rivals: Profile | None,
    seed: int,
    settings: PPOSettings,
    progress: Progress | None = None,
) -> Policy:
    """One run of PPO, with a learning rate that falls linearly to 0."""
    settings = settings.finishing(2 * most_decisions(game, settings.hold), settings.updates)
    learner = Learner(game, arm, rivals, seed, settings, start)
    index, updates = game.index(arm), settings.updates
    honest = play_selection(game, rivals, seed, _CURVE_EPISODES).utilities[:, index].mean()
    checkpoints = np.linspace(0, updates, _CHECKPOINTS + 1).round()
    curve: list[Json] = []
    for update in range(updates + 1):
        if update:
            learner.update(settings.learning_rate * (1 - (update - 1) / updates))
        if update in checkpoints:
            profile = {**(rivals or {}), arm: learner.policy()}
            ledger = play_selection(game, profile, seed, _CURVE_EPISODES)
            curve.append(
                {
                    "steps": update * settings.steps_per_update,
                    "gain": float(ledger.utilities[:, index].mean() - honest),
                    "report_fraction": report_fraction(game, ledger, index),
                }
            )
        if progress:
            progress(update / updates)
    policy = learner.policy()
    policy.curve = curve
    return policy


class GainVecEnv(ArmVecEnv):
    """Rewards whose sum over a game is the arm's gain over honest play, divided by a constant.

    The honest utility on the same rewards does not depend on the learner's actions, so taking it
    off leaves the best policy as it is, and removes most of the luck from the returns.
    """

    def __init__(
        self, game: Game, arm: str, rivals: Profile | None, seed: int, settings: PPOSettings
    ) -> None:
        super().__init__(game, arm, rivals, hold=settings.hold, games=settings.games)
        self._rivals = dict(rivals or {})
        self._honest = np.zeros(self.num_envs)
        self._episodes.take(seed, 0)
        pilot = range(_PILOT_EPISODES)
        honest = self._utilities({}, pilot)
        gains = [self._utilities({arm: ConstantFraction(f)}, pilot) - honest for f in (0, 0.5, 0.9)]
        self._scale = max(1.0, float(np.abs(gains).mean()))

    def _utilities(self, agents: Profile, episodes: range) -> Floats:
        ledger = simulate(
            self.game,
            {**self._rivals, **agents},
            episodes=len(episodes),
            seed=self._episodes.seed,
            first_episode=episodes.start,
            threads=1,
        )
        return ledger.utilities[:, self._games.arm]

    def _restart(self, rows: Rows, seed: int | None = None) -> range:
        numbers = super()._restart(rows, seed)
        self._honest[rows] = self._utilities({}, numbers)
        return numbers

    def _rewards(self, earned: Floats, over: NDArray[np.bool_]) -> Floats:
        return (earned - over * self._honest) / self._scale


class Learner:
    """PPO for one arm, one update at a time, from a policy that reports the fraction `start`."""

    def __init__(
        self,
        game: Game,
        arm: str,
        rivals: Profile | None,
        seed: int,
        settings: PPOSettings,
        start: float,
    ) -> None:
        self._env = GainVecEnv(game, arm, rivals, seed, settings)
        self._steps_per_update, self._rate = settings.steps_per_update, settings.learning_rate
        self._settings: Json = {
            "game": game.describe(),
            "arm": arm,
            "rivals": {name: str(as_agent(agent)) for name, agent in (rivals or {}).items()},
            "seed": seed,
            "start": start,
            "ppo": dataclasses.asdict(settings),
            "version": __version__,
        }
        with _one_thread(), warnings.catch_warnings():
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
                gae_lambda=settings.gae_lambda,
                policy_kwargs={"net_arch": [settings.width] * 2, "log_std_init": settings.log_std},
                seed=seed % 2**32,
                device="cpu",
            )
        self._model.policy.state_dict()["action_net.bias"].fill_(2 * start - 1)
        self._env.seed(seed)
        self._model.set_logger(Logger(None, []))  # The default one leaves temporary folders behind.

    def update(self, learning_rate: float) -> None:
        """Play one rollout, and learn from it."""
        self._rate = learning_rate
        with _one_thread():
            self._model.learn(self._steps_per_update, reset_num_timesteps=False)

    def state(self) -> Json:
        """The networks and the optimiser's moments, from which `restore` goes on."""
        network = self._model.policy
        return {
            "weights": _as_lists(network.state_dict()),
            "moments": [
                _as_lists(each) for each in network.optimizer.state_dict()["state"].values()
            ],
        }

    def restore(self, state: Json) -> None:
        network = self._model.policy
        network.load_state_dict(_as_tensors(state["weights"]))
        moments = dict(enumerate(map(_as_tensors, state["moments"])))
        network.optimizer.load_state_dict({**network.optimizer.state_dict(), "state": moments})

    def policy(self) -> Policy:
        """A copy of the current deterministic policy."""
        network = self._model.policy
        layers = [
            (layer.weight.detach().numpy().T, layer.bias.detach().numpy())
            for layer in (*network.mlp_extractor.policy_net, network.action_net)
            if isinstance(layer, torch.nn.Linear)
        ]
        return Policy(layers, self._env.hold, self._settings)


def _as_lists(tensors: dict[str, torch.Tensor]) -> Json:
    return {name: tensor.tolist() for name, tensor in tensors.items()}


def _as_tensors(lists: Json) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(values) for name, values in lists.items()}


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and results would depend on their number."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
