"""How far a way of playing is from an equilibrium: what each arm could gain by leaving it."""

import dataclasses
import enum
import functools
from collections.abc import Sequence

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.engine.state import FOREVER
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile

from ...judging.judge import Candidate, Judgement
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, EquilibriumSettings
from ...responses.nudges import better_replies, possible_replies
from ...responses.responders import Responder, by_ppo, by_search
from ...responses.search import SHORTLIST, best_of_each_family, in_plain_terms
from ...responses.trials import Trials
from .settling import Position

_LIGHT = 1 / 16
_NUDGES = 3
_AS_GOOD = 0.9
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
    arms: Sequence[Judgement]
    depths: Sequence[Depth]

    @property
    def full(self) -> bool:
        return all(each == Depth.FULL for each in self.depths)

    @property
    def is_deep(self) -> bool:
        """Whether it is full, or was to be until an arm was not cleared."""
        return Depth.FULL in self.depths

    @property
    def found(self) -> bool:
        """A gain that is too close to call clears nothing."""
        return self.full and all(each.cleared for each in self.arms)

    def is_calm_for(self, index: int) -> bool:
        return self.arms[index].gain <= self.depths[index].calm * self.arms[index].tolerance

    @property
    def is_calm(self) -> bool:
        return all(map(self.is_calm_for, range(len(self.arms))))

    def is_like(self, other: "Check", game: Game) -> bool:
        """Whether the arms report about the same in both, for about the same revenue."""
        stake = game.horizon * max(arm.mean for arm in game.arms)
        return all(
            abs(ours.revenue - theirs.revenue) <= _SAME_REVENUE * stake
            and abs((ours.report_fraction or 0) - (theirs.report_fraction or 0)) <= _SAME_FRACTION
            for ours, theirs in zip(self.arms, other.arms, strict=True)
        )

    @property
    def gain_sum(self) -> float:
        return sum(max(each.gain, 0.0) for each in self.arms)

    @property
    def rank(self) -> tuple[bool, float]:
        """Equilibria sort first, and then the least gains beyond the tolerances."""
        beyond = sum(max(each.gain - each.tolerance, 0.0) for each in self.arms)
        return (False, 0.0) if self.found else (True, beyond + 1e-3 * self.gain_sum)


def lightened(settings: EquilibriumSettings, depth: Depth, doubts: int) -> EquilibriumSettings:
    """For a check on the way. An arm that full checks did not clear is looked at harder."""
    if depth == Depth.FULL:
        return settings
    effort = min(_LIGHT * 4**doubts, 0.5) * settings.effort
    episodes = max(MIN_EPISODES, settings.episodes // (4 if depth == Depth.PLAYBOOKS else 16))
    return settings.replace(effort=effort, episodes=episodes, ppo_seeds=0)


def responders_at(
    depth: Depth, position: Position, settings: EquilibriumSettings, threads: int
) -> list[Responder]:
    nearby = functools.partial(_nearby, depth, position, settings.effort, threads)
    if depth <= Depth.SCRIPTS:
        return [nearby]
    searching = by_search(settings.effort, threads)
    return [nearby, searching, *by_ppo(settings.training, settings.ppo_seeds)]


def _nearby(
    depth: Depth,
    position: Position,
    effort: float,
    threads: int,
    game: Game,
    arm: str,
    rivals: Profile,
    seed: int,
) -> list[Candidate]:
    """Nudges of the arm's own strategy, and what stands in for the audit's search if anything."""
    trials = Trials(Matchup(game, arm, rivals, seed, threads), 4 * effort, stream=2)
    agent = position.play[arm]
    others = [*members(agent), *position.former[arm]]
    if depth == Depth.FULL:
        near = possible_replies(trials, agent, others, _NUDGES)
    else:
        near = list(better_replies(trials, agent, others, _NUDGES, 0.0, bold=False))
    found = [Candidate("nudge", each, "nudge") for each in near]
    if depth == Depth.NEARBY:
        found.append(Candidate("own", others[0], "nudge"))
    if depth == Depth.SCRIPTS:
        scripts = in_plain_terms(best_of_each_family(trials.matchup, effort), trials)
        found += _blind_if_as_good(scripts, agent, trials)[:SHORTLIST]
    return found


def _blind_if_as_good(found: list[Candidate], agent: Agent, trials: Trials) -> list[Candidate]:
    """Rivals can play upon a script that reacts to their pulls, and the search would not end."""
    blind = [each for each in found if each.agent._seat(trials.game).alone_from == FOREVER]
    own, best, plain = trials.table([agent, found[0].agent, blind[0].agent], 16 * trials.first_heat)
    return blind if (plain - own).mean() >= _AS_GOOD * (best - own).mean() else found
