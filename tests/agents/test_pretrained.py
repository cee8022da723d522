"""The trained agents that come with the package."""

import json

import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.files import ZOO
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train import evaluate
from strategic_bandit_env.train.cli import main


def command(capsys, words):
    assert main([*words.split(), "--json"]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_the_zoo_has_every_name_and_is_small():
    assert sorted(each.name for each in ZOO.iterdir()) == sorted(defaults.PRETRAINED)
    assert max(each.stat().st_size for each in ZOO.rglob("*.json")) < 120_000


def test_the_liar_gains_what_the_manual_says():
    result = evaluate(strategic_bandit_v0.env(), {"arm_0": agents.load("s-se-liar")})
    assert result.gain == pytest.approx(32_188, rel=0.1)


@pytest.mark.parametrize(
    ("name", "mechanism", "low", "high"),
    [
        ("s-se-selfplay", "s-se", -80_000, -40_000),
        ("s-se-no-regret", "s-se", -260_000, -170_000),
        ("s-se-critical-selfplay", "s-se-critical", 4_900, 5_050),
    ],
)
def test_the_player_earns_what_it_did_at_the_end_of_self_play(name, mechanism, low, high):
    env = strategic_bandit_v0.env(mechanism=mechanism)
    assert low < simulate(env, agents.pretrained(name), episodes=500).revenue.mean() < high


def test_a_name_brings_its_game_its_arm_and_its_rivals(capsys):
    document, _ = command(capsys, "evaluate s-se-critical-selfplay/arm_2 --episodes 20")
    rivals = agents.pretrained("s-se-critical-selfplay")
    env, own = strategic_bandit_v0.env(mechanism="s-se-critical"), {"arm_2": rivals.pop("arm_2")}
    expected = evaluate(env, own, rivals=rivals, episodes=20)["arm_2"]
    assert document["arms"][0]["utility"] == expected.utility


def test_rivals_by_name_and_a_warning_in_another_game(capsys):
    words = "evaluate honest --arm arm_5 --rivals s-se-selfplay --episodes 20"
    document, warned = command(capsys, words)
    assert document["revenue"] < 0
    assert "another game" not in warned
    assert "another game" in command(capsys, f"{words} --horizon 5000")[1]


def test_a_file_of_the_same_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agents.save(agents.Silent(), "s-se-liar")
    assert agents.load("s-se-liar") == agents.Silent()


def test_a_wrong_name_gets_the_right_ones(capsys):
    with pytest.raises(ValueError, match="Did you mean 's-se-liar'"):
        agents.pretrained("s-se-lair")
    with pytest.raises(FileNotFoundError, match="s-se-liar"):
        agents.load("s-se-lair")
    for name in ("s-se-selfplay", "s-se-selfplay/arm_6"):
        with pytest.raises(ValueError, match="s-se-selfplay/arm_5"):
            agents.load(name)
    for words in ("evaluate s-se-lair", "evaluate honest --rivals s-se-lair"):
        assert main(words.split()) == 2
        assert "Did you mean 's-se-liar'" in capsys.readouterr().err


def test_a_saved_sb3_model_is_not_called_damaged(tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK\x99")
    with pytest.raises(ValueError, match="If it is an SB3 model"):
        agents.load(tmp_path / "model.zip")
