"""Rules over what an arm knows: how they play, how they read, and the search for them."""

import flawed
import numpy as np
import pytest
from helpers import assert_same_games, play

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.playbook import REWARD, Amount, Condition, Playbook, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import Game
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate, load_results
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.records.audits import AuditedArm
from strategic_bandit_env.train.reports.leaks import leaks
from strategic_bandit_env.train.responses.playbooks.growing import grow
from strategic_bandit_env.train.responses.playbooks.probes import probe
from strategic_bandit_env.train.responses.simplifying import simplified
from strategic_bandit_env.train.responses.trials import Trials

REWARDS = [0.5, 1, 0.25, 0.75, 1, 0.125]
LAST = Quantity(Sense.EARLIER_REPORT, 1)


def nothing_when(sense, *ends, size=0, inverse=False):
    return Rule(Amount(0), (Condition(Quantity(sense, size), ends, inverse),))


@pytest.mark.parametrize(
    ("rule", "reports", "words"),
    [
        (Rule(Amount(0.6)), [0.5, 0.6, 0.25, 0.6, 0.6, 0.125], "at most 0.6"),
        (Rule(Amount(0.6, or_nothing=True)), [0, 0.6, 0, 0.6, 0.6, 0], "just 0.6 (or nothing, if"),
        (Rule(Amount(0, REWARD, step=0.4)), [0.4, 0.8, 0, 0.4, 0.8, 0], "a multiple of 0.4"),
        (
            Rule(Amount(0.25, LAST)),
            [0.25, 0.5, 0.25, 0.5, 0.75, 0.125],
            "its last report plus 0.25",
        ),
        (
            Rule(Amount(1, Quantity(Sense.BLOCK, 3), -1)),
            [0.5, 0.5, 0, 0.75, 0.25, 0],
            "what brings the sum of its reports in this block of 3 pulls to 1",
        ),
        (
            Rule(Amount(1, Quantity(Sense.WINDOW, 3), -1)),
            [0.5, 0.5, 0, 0.5, 0.5, 0],
            "the sum of its last 2 reports",
        ),
        (
            Rule(Amount(0, Quantity(Sense.REPORTS), -1, step=1)),
            [0.5, 0.5, 0.25, 0.75, 1, 0.125],
            "to the next multiple of 1",
        ),
        (
            Rule(Amount(0.5, Quantity(Sense.MEAN_REPORT), -1)),
            [0.5, 0.5, 0.25, 0.75, 0.5, 0.125],
            "what brings its mean report to 0.5",
        ),
        (
            Rule(Amount(1, Quantity(Sense.PULL), -0.125)),
            [0.5, 0.75, 0.25, 0.5, 0.375, 0.125],
            "at most 1 less 0.125 × its pull number",
        ),
        (nothing_when(Sense.REWARD, 0.5, inverse=True), [0.5, 1, 0, 0.75, 1, 0], "is below 0.5"),
        (nothing_when(Sense.PULL, 1, size=3), [0, 0, 0.25, 0, 0, 0.125], "is no multiple of 3"),
        (nothing_when(Sense.PULL, 2, 3, 5), [0.5, 0, 0.25, 0.75, 0, 0], "number is 2, 5 or more"),
        (nothing_when(Sense.ROUND, 6), [0.5, 1, 0.25, 0, 0, 0], "round number is 6 or more"),
        (nothing_when(Sense.STREAK, 2), [0.5, 1, 0, 0.75, 1, 0], "run of reports above 0 is 2 or"),
        (nothing_when(Sense.DROUGHT, 1, inverse=True), [0, 1, 0, 0.75, 0, 0.125], "of 0 is 0"),
        (nothing_when(Sense.BEST_REPORT, 1), [0.5, 1, 0, 0, 0, 0], "so far is at least 1"),
        (nothing_when(Sense.SAVINGS, 1, inverse=True), [0, 0, 0.25, 0.75, 1, 0.125], "has kept"),
        (nothing_when(Sense.LAST_REWARD, 1), [0.5, 1, 0, 0.75, 1, 0], "its last reward"),
        (
            Rule(Amount(0), (Condition(Quantity(Sense.MEAN_REPORT, excess=1), (0,), True),)),
            [0.5, 1, 0, 0.75, 1, 0],
            "the reward less its mean report is below 0",
        ),
    ],
)
def test_a_rule_plays_as_it_reads(rule, reports, words, tmp_path):
    env, agent, said = strategic_bandit_v0.env([1.0, 1.0], 12), Playbook([rule]), []
    env.reset(options={"rewards": [REWARDS, [0.5]]})
    for reward in REWARDS:
        said.append(env.action_of(agent) * reward)
        env.step(env.action_of(agent))
        env.step(1.0)
    assert said == pytest.approx(reports, abs=1e-8)
    assert words in str(agent)
    agents.save(agent, tmp_path / "agent.json")
    assert agents.load(tmp_path / "agent.json") == agent
    batch = simulate(env.game.replaying([REWARDS, [0.5]]), {"arm_0": agent}, episodes=1)
    assert_same_games(batch[0], env.ledger())


def test_rules_go_in_order_on_top_of_a_script():
    rules = [nothing_when(Sense.PULL, 2, 3), Rule(Amount(0, REWARD), (Condition(REWARD, (0.9,)),))]
    agent = Playbook(rules, agents.Schedule([(0, 0.5)]))
    ledger = play(strategic_bandit_v0.env([1.0, 1.0], 12), {"arm_0": agent}, rewards=[REWARDS, [1]])
    assert ledger.reports[0].sum() == 0.25 + 0 + 0.125 + 0.375 + 1 + 0.0625
    assert str(agent).count("otherwise") == 2


def test_an_amount_is_never_missed_by_rounding():
    game = Game.create([Uniform(0.7, 1), 0.0], 4, flawed.Rota)
    once = Playbook([nothing_when(Sense.PULL, 2), Rule(Amount(0.6))])
    assert simulate(game, {"arm_0": once}, episodes=2000).reports[:, 0].min() == 0.6


def trials_of(name, horizon=300, effort=0.15):
    game = Game.create(flawed.CASES[name][0], horizon, getattr(flawed, name))
    return Trials(Matchup(game, "arm_0", {}, 0), effort)


def test_a_probe_measures_what_one_report_is_worth():
    probes = probe(trials_of("SpotCheck"), agents.Honest())
    checked = probes.values(Quantity(Sense.PULL, 7)) == 0
    assert probes.gains == pytest.approx(probes.withheld * np.where(checked, 1 - 10.5, 1))
    assert set(probes.values(Quantity(Sense.PULL))) == set(range(1, 151))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Winsorised", "reports at most 0.8"),
        ("DeadZone", "reports nothing when the reward is below 0.3; otherwise plays honestly"),
        ("Stars", "reports the reward rounded down to a multiple of 0.2"),
        ("SpotCheck", "reports nothing when its pull number is no multiple of 7"),
        ("Recency", "reports nothing when its pull number is 1 to 120"),
        ("Comeback", "reports "),
        ("Quota", "reports at most the announced price"),
        ("Rota", "plays honestly"),
        ("SecretSpotCheck", "plays honestly"),
    ],
)
def test_the_search_finds_each_known_flaw_and_invents_none(name, words):
    trials, lie = trials_of(name), flawed.CASES[name][1]
    found, *_ = grow(trials, agents.Honest(), probe(trials, agents.Honest()))
    assert str(found).startswith(words)
    if lie:
        ours, known = (
            evaluate(trials.game, {"arm_0": each}, episodes=100).gain
            for each in (found, lambda seen: lie(seen, 300))
        )
        assert ours >= 0.9 * known


@pytest.mark.parametrize(
    ("agent", "plain"),
    [
        (
            agents.WhenAlone(agents.Schedule([(0, 0), (120, 1)])),
            agents.Schedule([(0, 0), (120, 1)]),
        ),
        (agents.Schedule([(0, 0), (50, 0), (120, 1)]), agents.Schedule([(0, 0), (120, 1)])),
    ],
)
def test_clauses_that_change_nothing_are_dropped(agent, plain):
    assert simplified(agent, trials_of("Recency")) == plain


def test_the_audit_saves_the_playbook_and_shows_where_honesty_fails(tmp_path):
    env = strategic_bandit_v0.env([0.8, 0.5], 300, flawed.SpotCheck)
    settings = AuditSettings(episodes=100, effort=0.05, ppo_seeds=0)
    results = audit(env, ["arm_0"], settings=settings, options=RunOptions(tmp_path, workers=1))
    (arm,) = results["arms"]
    assert (arm["verdict"], arm["best"]["method"]) == ("profitable-deviation", "playbook")
    assert (
        evaluate(env, load_results(tmp_path).strategies, episodes=100).gain == arm["best"]["gain"]
    )
    views = {view["by"]: view["all"] for view in arm["leaks"]}
    assert list(views) == ["its pull number", "the reward", "its pull number modulo 7"]
    assert views["its pull number modulo 7"]["earned"] == [-9.5] + [1] * 6
    assert (tmp_path / "figures" / "where_honesty_fails.png").stat().st_size > 10_000


def test_a_noisy_point_does_not_set_the_scale_of_that_picture():
    earned, errors = [0.5] * 18 + [-9, 4_000], [0.1] * 19 + [3_900]
    view = {"by": "its pull number", "all": {"at": range(20), "earned": earned, "errors": errors}}
    (picture,) = leaks([AuditedArm.from_json({"arm": "arm_0", "leaks": [view]})])
    assert picture.figure.axes[0].get_ylim() == (-10, 2)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (((133,), False), ((515,), False), "515 or more"),
        (((1711,), True), ((1141,), False), "1,141 to 1,710"),
        (((5, 9), True), ((20,), True), "1 to 4, 9 to 19"),
    ],
)
def test_two_conditions_on_one_quantity_are_said_as_one(first, second, words):
    both = tuple(Condition(Quantity(Sense.PULL), *each) for each in (first, second))
    assert str(Rule(Amount(0), both)) == f"reports nothing when its pull number is {words}"
