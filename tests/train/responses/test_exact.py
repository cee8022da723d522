import functools

import pytest
from helpers import S_SE_RULES

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms.registry import resolve
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import exact_best_response


def brute_force(game, arm):
    """Expectimax over whole histories of reports, with no merging of states."""
    chance, rival = game.arms[arm].mean, [game.arms[1 - arm].value]

    @functools.cache
    def played(reports):
        row = [*reports, *[0] * game.horizon]
        return simulate(game.replaying([rival, row] if arm else [row, rival]), episodes=1)[0]

    endings = set()

    def value(reports):
        ledger = played(reports)
        if ledger.pulls[arm] == len(reports):
            endings.add((ledger.details["tau"] < game.horizon, bool(ledger.details["defected"])))
            return ledger.bonuses[arm], ledger.bonuses[arm]
        (best_0, true_0), (best_1, true_1) = value((*reports, 0)), value((*reports, 1))
        return (
            chance * max(best_1, 1 + best_0) + (1 - chance) * best_0,
            chance * true_1 + (1 - chance) * true_0,
        )

    return value(()), endings


@pytest.mark.parametrize("rule", S_SE_RULES)
@pytest.mark.parametrize(("arm", "horizon", "rival"), [(0, 11, 0.5), (1, 12, 0.3)])
@pytest.mark.parametrize("hasty", [False, True])
def test_dynamic_programming_agrees_with_brute_force(rule, arm, horizon, rival, hasty):
    class Hasty(type(resolve(rule))):
        """A tiny radius brings eliminations and defections within a tiny game's reach."""

        def constants(self, arms, horizon):
            return {"log_horizon": 0.08}

    arms = [Constant(rival), 0.7] if arm else [0.7, Constant(rival)]
    game = Game.create(arms, horizon, Hasty if hasty else rule)
    expected, endings = brute_force(game, arm)
    exact = exact_best_response(game, f"arm_{arm}")
    assert (exact.utility, exact.truthful_utility) == pytest.approx(expected)
    assert len(endings) == (3 if hasty else 1)


def test_the_exact_truthful_utility_agrees_with_simulation():
    env = strategic_bandit_v0.env([0.9, Constant(0.1)], 300)
    utilities = simulate(env, episodes=20_000).utilities[:, 0]
    assert exact_best_response(env).truthful_utility == pytest.approx(utilities.mean(), abs=0.3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (([0.9, 0.5], 100), "Constant rival"),
        (([0.9, Constant(0.5)], 1000), "at most 600"),
        (([0.9, Constant(0.5)], 100, "ucb"), "under ucb"),
    ],
)
def test_games_beyond_its_reach(settings, cause):
    with pytest.raises(ValueError, match=cause):
        exact_best_response(strategic_bandit_v0.env(*settings))
