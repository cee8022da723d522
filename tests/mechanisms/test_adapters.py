"""River's and MABWiser's policies, from the real libraries."""

import numpy as np
import pytest
from mabwiser.mab import MAB, LearningPolicy
from river import bandit, preprocessing, proba, stats, utils

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.mechanisms import MABWiser, River, check_mechanism
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import AuditSettings, RunOptions, audit

MEANS = [0.2, 0.9]


def mab(policy):
    return MAB(["old", "new"], policy)


@pytest.mark.parametrize(
    "policy",
    [
        bandit.EpsilonGreedy(0.1),
        bandit.UCB(1, seed=3),
        bandit.ThompsonSampling(proba.Beta()),
        bandit.Exp3(0.3),
        mab(LearningPolicy.EpsilonGreedy(0.1)),
        mab(LearningPolicy.UCB1()),
        mab(LearningPolicy.ThompsonSampling()),
    ],
    ids=lambda policy: type(getattr(policy, "learning_policy", policy)).__name__,
)
def test_a_policy_goes_in_unchanged_and_learns_anew_in_each_game(policy):
    check_mechanism(policy, MEANS, 10)
    env = strategic_bandit_v0.env(MEANS, 80, policy)
    pulls = simulate(env, {"arm_1": agents.ConstantFraction(0.9)}, episodes=6).pulls
    assert pulls[:, 1].mean() > 50
    assert pulls[:, 0].min() > 0
    assert len(set(pulls[:, 1])) > 1
    assert not getattr(policy, "_n", 0)


def test_mabwisers_ucb_pulls_as_the_built_in_one_does():
    means = [np.linspace(0.1, 0.6, 7), np.linspace(0.3, 0.9, 7)]
    theirs, ours = (
        simulate(strategic_bandit_v0.env(means, 100, each), episodes=3).pulls.tolist()
        for each in (mab(LearningPolicy.UCB1()), "ucb")
    )
    assert theirs == ours


def test_a_binary_policy_does_not_take_a_token_for_a_win():
    policy, token = bandit.ThompsonSampling(proba.Beta()), {"arm_1": agents.ConstantFraction(0.01)}
    flipped, raw = (
        simulate(strategic_bandit_v0.env([0.5, 0.9], 200, each), token, episodes=5).pulls[:, 1]
        for each in (policy, River(policy, binary=False))
    )
    assert flipped.max() < 40 < 160 < raw.min()


class Truncating(bandit.EpsilonGreedy):
    def update(self, arm_id, reward):
        super().update(arm_id, int(reward))


RIVERS = [  # With whether each knows only wins and losses.
    (bandit.BayesUCB(), True),
    (bandit.BayesUCB(burn_in=30), True),
    (bandit.EpsilonGreedy(0.1), False),
    (bandit.EpsilonGreedy(0.1, reward_obj=stats.EWMean(0.1)), False),
    (bandit.Exp3(0.3), False),
    (bandit.RandomPolicy(), False),
    (bandit.ThompsonSampling(proba.Beta()), True),
    (bandit.ThompsonSampling(utils.Rolling(proba.Beta, window_size=50)), True),
    (bandit.ThompsonSampling(proba.Gaussian(), burn_in=20), False),
    (bandit.UCB(1), False),
    (bandit.UCB(1, reward_obj=proba.Beta(), burn_in=20), True),
    (bandit.UCB(1, reward_scaler=preprocessing.TargetStandardScaler(None)), False),
    (Truncating(0.1), True),
]


@pytest.mark.parametrize("prior", [(1, 19), (1, 99), (5, 95), (1, 999), (990, 10)])
def test_no_prior_hides_that_a_beta_counts_any_report_as_a_win(prior):
    assert River(bandit.ThompsonSampling(proba.Beta(*prior))).binary


@pytest.mark.parametrize(
    "kept", [stats.Max(), stats.Min(), stats.Quantile(0.9), stats.Sum()], ids=repr
)
def test_a_policy_that_keeps_real_numbers_is_shown_them(kept):
    assert not River(bandit.EpsilonGreedy(0.1, reward_obj=kept, burn_in=5)).binary


def test_every_policy_of_rivers_is_tested_or_refused():
    shipped = [getattr(bandit, name) for name in bandit.__all__]
    policies = {each for each in shipped if isinstance(each, type)}
    assert policies - {type(each) for each, _ in RIVERS} == {bandit.LinUCBDisjoint}


@pytest.mark.parametrize(("policy", "binary"), RIVERS, ids=lambda each: type(each).__name__)
def test_no_policy_of_rivers_takes_a_token_for_a_win(policy, binary):
    assert River(policy).binary == binary
    env = strategic_bandit_v0.env([0.5, 0.95], 300, policy)
    token, most = (
        simulate(env, {"arm_1": agents.ConstantFraction(each)}, episodes=8).pulls[:, 1].mean()
        for each in (0.01, 0.99)
    )
    assert token == most if isinstance(policy, bandit.RandomPolicy) else token < 130 < 170 < most


@pytest.mark.slow
def test_an_audit_with_a_bonus_rule_says_first_how_long_it_will_take(capsys):
    def verdict(bonus):
        env = strategic_bandit_v0.env(MEANS, 16, River(bandit.EpsilonGreedy(0.2), bonus))
        settings = AuditSettings(episodes=40, effort=0.01, ppo_seeds=0)
        return audit(env, ["arm_1"], settings=settings, options=RunOptions(workers=1))

    assert verdict(None)["arms"][0]["verdict"] == "profitable-deviation"
    assert "this audit will take roughly" in capsys.readouterr().err
    refunded = verdict(lambda pulls, totals: 2 * totals)
    assert "No profitable lie was found for any arm audited, but the search was cut" in str(
        refunded
    )
    assert refunded["settings"]["game"]["mechanism"]["name"] == "River's EpsilonGreedy"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: River(bandit.LinUCBDisjoint()), "no contexts"),
        (lambda: mab(LearningPolicy.LinUCB()), "no contexts"),
        (lambda: MAB([1, 2, 3], LearningPolicy.UCB1()), "has 3 arms, and the game has 2"),
        (lambda: MABWiser(bandit.UCB(1)), "expected a mabwiser"),
        (lambda: River(bandit.UCB(1), bonus=5), "bonus must be a function"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        strategic_bandit_v0.env(MEANS, 10, make())
