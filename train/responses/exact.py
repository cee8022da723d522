"""The exact best response in small games, which is a yardstick for the search and for PPO."""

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
"""The longest game that is solved. The number of states grows quickly with the horizon."""


@dataclasses.dataclass(frozen=True)
class BestResponse:
    """The exact expected utilities of an arm's best response and of truthful play."""

    utility: float
    """The expected utility of the best response."""
    truthful_utility: float
    """The expected utility of reporting every reward in full."""

    @property
    def gain(self) -> float:
        """The expected gain of the best response over truthful play."""
        return self.utility - self.truthful_utility


def exact_best_response(env: object, arm: str = "arm_0") -> BestResponse:
    """Compute the most that a Bernoulli arm can expect against one constant, truthful rival.

    The maximum is over every strategy that reports each reward whole or not at all, however it
    depends on the past. Reporting fractions can earn more still.

    The method is dynamic programming. The engine itself plays both reports from every reachable
    state, merging states that have the same future, and values then flow back from the end. No rule
    of the game is restated here.

    Args:
        env: An environment from `strategic_bandit_v0`, with one `Bernoulli` and one `Constant` arm.
        arm: The name of the Bernoulli arm.

    Returns:
        A record of the expected `utility` of the best response, the `truthful_utility`, and the
        `gain`, which is their difference.

    Raises:
        ValueError: If the arms are not of those kinds, an arm has credit, the horizon is over 600,
            or no exact best response is known under the mechanism.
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

    # Go forwards, one pull of the arm at a time. Each state is copied twice: the even row reports 0
    # and the odd row reports 1. A layer records each row's utility without its savings, the rows
    # whose games go on, and the merged state that each of those rows has reached.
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

    # Go backwards. `values` has a row for each state, and a column for each of two strategies: the
    # best one and the truthful one.
    values, best = np.zeros((0, 2)), 0
    for final, going, merged in reversed(layers):
        after = np.column_stack([final, final])
        after[going] = values[merged]
        nothing, rewarded = after[::2], after[1::2].copy()
        # The best strategy may keep a reward of 1, and go on as if it had drawn nothing.
        rewarded[:, best] = np.maximum(rewarded[:, best], 1.0 + nothing[:, best])
        values = chance * rewarded + (1.0 - chance) * nothing
    return BestResponse(*values[0].tolist())


def _check(game: Game, index: int) -> tuple[str, ...]:
    """Raise ValueError unless `game` can be solved exactly for the arm at `index`.

    Returns:
        The names of the fields in the mechanism's record for the arm that, together with the arm's
        pulls and reports, decide its future. States that agree in all of these can be merged.
    """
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
