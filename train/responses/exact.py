"""The exact best response in small games: a yardstick for the search and for PPO."""

import dataclasses

import numpy as np

from strategic_bandit_env.engine.scripts import EXTERNAL, PackedStrategy
from strategic_bandit_env.engine.state import OVER
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Agent, Bernoulli, Constant, Game, Honest
from strategic_bandit_env.game.shape import utility
from strategic_bandit_env.mechanisms.registry import mechanism_name
from strategic_bandit_env.play import PackedProfile, batch_for

MAX_HORIZON = 600


@dataclasses.dataclass(frozen=True)
class BestResponse:
    """Exact expected utilities."""

    utility: float
    truthful_utility: float

    @property
    def gain(self) -> float:
        return self.utility - self.truthful_utility


def exact_best_response(env: object, arm: str = "arm_0") -> BestResponse:
    """The most that a Bernoulli `arm` can expect against one constant, truthful rival.

    The maximum is over every strategy that reports each reward whole or not at all, however it
    depends on the past. Reporting fractions can earn more still.

    The engine itself plays both reports from every reachable state, merging states that have the
    same future, and values then flow back from the end. No rule of the game is restated here.
    """
    game = game_of(env)
    index = game.index(arm)
    fields = _check(game, index)
    chance = game.arms[index].mean

    # With a reward of 1 at every pull, the fraction is the report.
    arms, strategies = list(game.arms), list[Agent | PackedStrategy]([Honest()] * 2)
    arms[index], strategies[index] = Constant(1.0), PackedStrategy(EXTERNAL)
    batch = batch_for(
        dataclasses.replace(game, arms=tuple(arms)), PackedProfile(game, strategies), 1
    )
    batch.start(0, 0)
    batch.advance()

    layers = []
    while True:
        batch = batch.fork(np.arange(len(batch.turns)).repeat(2))
        batch.answers[1::2], batch.answers[::2] = 1.0, 0.0
        batch.advance()
        account, entry = batch.accounts[:, index], batch.books[:, index]
        going = np.flatnonzero(batch.turns != OVER)
        summary = np.column_stack([account["reports"], *(entry[name] for name in fields)])
        keys = np.ravel_multi_index(summary.astype(int).T, (game.horizon + 1,) * summary.shape[1])
        _, first, merged = np.unique(keys[going], return_index=True, return_inverse=True)
        layers.append(
            (utility(0, entry["bonus"], account["pulls"], game.pull_value), going, merged)
        )
        if not going.size:
            break
        batch = batch.fork(going[first])

    values = np.zeros((0, 2))  # For each state, under the best and the truthful strategy.
    for final, going, merged in reversed(layers):
        after = np.column_stack([final, final])
        after[going] = values[merged]
        nothing, rewarded = after[::2], after[1::2].copy()
        rewarded[:, 0] = np.maximum(rewarded[:, 0], 1.0 + nothing[:, 0])
        values = chance * rewarded + (1.0 - chance) * nothing
    return BestResponse(*values[0].tolist())


def _check(game: Game, index: int) -> tuple[str, ...]:
    if not (
        len(game.arms) == 2
        and isinstance(game.arms[index], Bernoulli)
        and isinstance(game.arms[1 - index], Constant)
    ):
        raise ValueError("an exact best response needs a Bernoulli arm and one Constant rival")
    if game.shape.may_overstate:
        raise ValueError("an exact best response needs a debt-free game, with a credit of 0")
    if game.horizon > MAX_HORIZON:
        raise ValueError(f"an exact best response needs a horizon of at most {MAX_HORIZON}")
    fields = game.mechanism._sufficient_fields
    if fields is None:
        raise ValueError(f"no exact best response is known under {mechanism_name(game.mechanism)}")
    return fields
