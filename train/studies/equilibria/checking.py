"""How far a way of playing is from an equilibrium: what each arm could gain by leaving it."""

import dataclasses
import enum
from collections.abc import Sequence

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.engine.state import FOREVER
from strategic_bandit_env.game import Game
from strategic_bandit_env.storage import Json

from ...judging.evaluation import report_fraction
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, EquilibriumSettings
from ...judging.verdicts import default_tolerance, gravest
from ...responses.best_reply import Finding, Reply, best_reply, score
from ...responses.nudges import better_replies, possible_replies
from ...responses.ppo_runs import trained_policies
from ...responses.search import Candidate, best_of_each_family, in_plain_terms
from ...responses.trials import Trials
from .. import entries
from .settling import Position

_LIGHT = 1 / 16
_NUDGES = 3
_AS_GOOD = 0.9
_CLOSER_LOOKS, _GROWTH = 2, 4
"""A gain that is too close to call is measured again so often, on so many times the episodes."""
_SAME_FRACTION, _SAME_REVENUE = 0.05, 0.02


class Depth(enum.IntEnum):
    """How far a check looks for replies. Each takes in those before it."""

    NEARBY = 0
    """Nudges, constant fractions and the arm's former strategies."""
    SCRIPTS = 1
    """The families of scripts, at a light effort."""
    PLAYBOOKS = 2
    """The audit's whole search, at a light effort."""
    FULL = 3

    @property
    def calm(self) -> float:
        """The share of its tolerance that an arm may gain, for a deeper check to be worth its time.

        The less a check can have missed, the less room it has to leave.
        """
        return 0.5 if self < Depth.PLAYBOOKS else 0.75

    @property
    def line(self) -> float:
        """The share of its tolerance that this check has to tell a gain from."""
        return 1.0 if self == Depth.FULL else self.calm


@dataclasses.dataclass(frozen=True)
class Check:
    round: int
    position: Position
    entries: list[Json]
    """What `check_arm` gave for each arm."""

    @property
    def full(self) -> bool:
        return all(each["depth"] == Depth.FULL for each in self.entries)

    @property
    def is_deep(self) -> bool:
        """Whether it is full, or was to be until an arm was not cleared."""
        return any(each["depth"] == Depth.FULL for each in self.entries)

    @property
    def found(self) -> bool:
        """A gain that is too close to call clears nothing."""
        return self.full and all(each["verdict"] == "none-found" for each in self.entries)

    @property
    def is_calm(self) -> bool:
        return all(map(is_calm, self.entries))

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
    def rank(self) -> tuple[bool, float]:
        """Equilibria sort first, and then the least gains beyond the tolerances."""
        beyond = sum(max(each["gain"] - each["tolerance"], 0.0) for each in self.entries)
        return (False, 0.0) if self.found else (True, float(beyond + 1e-3 * self.gain_sum))

    @property
    def replies(self) -> dict[str, Agent]:
        return {each["arm"]: from_json(each["agent"]) for each in self.entries}

    def history_entry(self) -> Json:
        return {
            "round": self.round,
            "full": self.is_deep,
            "revenue": self.entries[0]["revenue"],
            "depths": [Depth(each["depth"]).name.lower() for each in self.entries],
            "gains": [each["gain"] for each in self.entries],
            "tolerances": [each["tolerance"] for each in self.entries],
            "report_fractions": [each["report_fraction"] for each in self.entries],
        }


def is_calm(entry: Json) -> bool:
    return bool(entry["gain"] <= Depth(entry["depth"]).calm * entry["tolerance"])


def lightened(settings: EquilibriumSettings, depth: Depth, doubts: int) -> EquilibriumSettings:
    """For a check on the way. An arm that full checks did not clear is looked at harder."""
    if depth == Depth.FULL:
        return settings
    effort = min(_LIGHT * 4**doubts, 0.5) * settings.effort
    episodes = max(MIN_EPISODES, settings.episodes // (4 if depth == Depth.PLAYBOOKS else 16))
    return settings.replace(effort=effort, episodes=episodes, ppo_seeds=0)


def check_arm(
    game: Game,
    position: Position,
    arm: str,
    known: Sequence[Agent],
    seed: int,
    settings: EquilibriumSettings,
    depth: Depth = Depth.FULL,
    threads: int = 1,
) -> Json:
    """What the arm earns in the play, and the gravest of the gains that it finds in leaving it."""
    matchup, agent = Matchup.within(game, position.play, seed, arm, threads), position.play[arm]
    ledger = matchup.evaluation(agent, settings.episodes)
    utility = float(ledger.utilities[:, matchup.index].mean())
    if settings.tolerance is None:
        settings = settings.replace(tolerance=default_tolerance(utility))
    trials = Trials(matchup, 4 * settings.effort, stream=2)
    reply, finalists = _final(trials, position, known, settings, depth)
    # The winner of the final may be lucky, so a graver verdict on another finalist stands.
    found: list[Json] = []
    for finalist in finalists:
        decided = any(each["gain_ci"][0] > depth.line * each["tolerance"] for each in found)
        best = finalist if decided else _told_from(depth.line, finalist, agent, trials)
        found.append(entries.departure_entry(dataclasses.replace(reply, best=best)))
    return {
        **gravest(found),
        "depth": int(depth),
        "utility": utility,
        "report_fraction": report_fraction(game, ledger, matchup.index),
        "revenue": float(ledger.revenue.mean()),
    }


def _final(
    trials: Trials,
    position: Position,
    known: Sequence[Agent],
    settings: EquilibriumSettings,
    depth: Depth,
) -> tuple[Reply, list[Finding]]:
    """The arm's best reply, and every finalist that has to be cleared.

    The `known` replies and those nearby compete in a light check. In a full one each is measured
    in its own right, since a reply that pays in rare games can lose a final by luck.
    """
    matchup, agent = trials.matchup, position.play[trials.matchup.arm]
    others = [*members(agent), *position.former[matchup.arm]]
    recalled = [("earlier", each) for each in known]
    if depth == Depth.FULL:
        near = possible_replies(trials, agent, others, _NUDGES)
        competing, apart = [], [*(("nudge", each) for each in near), *recalled]
    else:
        near = list(better_replies(trials, agent, others, _NUDGES, 0.0, bold=False))
        competing, apart = [*(("nudge", each) for each in near), *recalled], []
    reply = best_reply(
        matchup,
        settings,
        incumbent=agent,
        found=_shallow_search(trials, agent, settings.effort, depth),
        policies=trained_policies(matchup, settings),
        proposals=competing,
    )
    finalists = {each.agent: each for each in (reply.best, reply.search, reply.ppo) if each}
    for method, each in apart:
        if each not in finalists:
            how = settings.episodes, reply.best.score.tolerance
            finalists[each] = score(matchup, method, each, agent, *how)
    return reply, list(finalists.values())


def _shallow_search(trials: Trials, agent: Agent, effort: float, depth: Depth) -> list[Candidate]:
    """What stands in for the audit's search, or nothing if that is to be run."""
    if depth == Depth.NEARBY:
        return [Candidate("own", next(iter(members(agent))))]
    if depth == Depth.SCRIPTS:
        found = in_plain_terms(best_of_each_family(trials.matchup, effort), trials)
        return _blind_if_as_good(found, agent, trials)
    return []


def _blind_if_as_good(found: list[Candidate], agent: Agent, trials: Trials) -> list[Candidate]:
    """Rivals can play upon a script that reacts to their pulls, and the search would not end."""
    blind = [each for each in found if each.agent._seat(trials.game).alone_from == FOREVER]
    own, best, plain = trials.table([agent, found[0].agent, blind[0].agent], 16 * trials.first_heat)
    return blind if (plain - own).mean() >= _AS_GOOD * (best - own).mean() else found


def _told_from(line: float, finding: Finding, incumbent: Agent, trials: Trials) -> Finding:
    """`finding`, on more episodes if its interval takes in `line` times the tolerance."""
    for _ in range(_CLOSER_LOOKS):
        (low, high), tolerance = finding.score.gain_ci, finding.score.tolerance
        if low <= line * tolerance < high:
            episodes = trials.affordable(_GROWTH * finding.evaluation.episodes)
            arguments = finding.method, finding.agent, incumbent, episodes, tolerance
            finding = score(trials.matchup, *arguments)
    return finding
