"""How far a way of playing is from an equilibrium: what each arm could gain by leaving it."""

import dataclasses
from collections.abc import Sequence

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.game import Game
from strategic_bandit_env.storage import Json

from ...judging.evaluation import report_fraction
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, EquilibriumSettings
from ...judging.verdicts import default_tolerance, gravest
from ...responses.best_reply import best_reply
from ...responses.nudges import better_replies
from ...responses.ppo_runs import trained_policies
from ...responses.trials import Trials
from .. import entries
from .settling import Position

_LIGHT = 1 / 16
_NUDGES = 3
_SAME_FRACTION, _SAME_REVENUE = 0.05, 0.02


@dataclasses.dataclass(frozen=True)
class Check:
    round: int
    position: Position
    entries: list[Json]
    """What `check_arm` gave for each arm."""
    full: bool

    @property
    def found(self) -> bool:
        """A gain that is too close to call clears nothing."""
        return self.full and all(each["verdict"] == "none-found" for each in self.entries)

    def is_within(self, tolerances: float) -> bool:
        return all(each["gain"] <= tolerances * each["tolerance"] for each in self.entries)

    def is_like(self, other: "Check", game: Game) -> bool:
        """Whether the arms report about the same in both, for about the same revenue."""
        stake = game.horizon * max(arm.mean for arm in game.arms)
        return all(
            abs(ours["revenue"] - theirs["revenue"]) <= _SAME_REVENUE * stake
            and abs((ours["report_fraction"] or 0) - (theirs["report_fraction"] or 0))
            <= _SAME_FRACTION
            for ours, theirs in zip(self.entries, other.entries, strict=True)
        )

    @property
    def gain_sum(self) -> float:
        return float(sum(max(each["gain"], 0.0) for each in self.entries))

    @property
    def distance(self) -> float:
        """The gains beyond the tolerances. Those within only break a tie."""
        beyond = sum(max(each["gain"] - each["tolerance"], 0.0) for each in self.entries)
        return float(beyond + 1e-3 * self.gain_sum)

    @property
    def replies(self) -> dict[str, Agent]:
        return {each["arm"]: from_json(each["agent"]) for each in self.entries}

    def history_entry(self) -> Json:
        return {
            "round": self.round,
            "full": self.full,
            "revenue": self.entries[0]["revenue"],
            "gains": [each["gain"] for each in self.entries],
            "tolerances": [each["tolerance"] for each in self.entries],
            "report_fractions": [each["report_fraction"] for each in self.entries],
        }


def light(settings: EquilibriumSettings, doubts: int) -> EquilibriumSettings:
    """For the rounds on the way. An arm that a full check did not clear is looked at harder."""
    share = min(_LIGHT * 4**doubts, 0.5)
    episodes = max(MIN_EPISODES, min(settings.episodes, round(4 * share * settings.episodes)))
    return settings.replace(effort=share * settings.effort, episodes=episodes, ppo_seeds=0)


def check_arm(
    game: Game,
    position: Position,
    arm: str,
    known: Sequence[Agent],
    seed: int,
    settings: EquilibriumSettings,
) -> Json:
    """The audit's best reply, with the `known` replies and those nearby as further finalists."""
    matchup, agent = Matchup.within(game, position.play, seed, arm), position.play[arm]
    ledger = matchup.evaluation(agent, settings.episodes)
    utility = float(ledger.utilities[:, matchup.index].mean())
    if settings.tolerance is None:
        settings = settings.replace(tolerance=default_tolerance(utility))
    trials = Trials(matchup, 4 * settings.effort, stream=2)
    others = [*members(agent), *position.former[arm]]
    near = better_replies(trials, agent, others, _NUDGES, 0.0, bold=False)
    reply = best_reply(
        matchup,
        settings,
        incumbent=agent,
        policies=trained_policies(matchup, settings),
        proposals=[*(("nudge", each) for each in near), *(("earlier", each) for each in known)],
    )
    # The winner of the final may be lucky, so a graver verdict on another finalist stands.
    finalists = (each for each in (reply.best, reply.search, reply.ppo) if each)
    found = (entries.departure_entry(dataclasses.replace(reply, best=each)) for each in finalists)
    return {
        **gravest(found),
        "utility": utility,
        "report_fraction": report_fraction(game, ledger, matchup.index),
        "revenue": float(ledger.revenue.mean()),
    }
