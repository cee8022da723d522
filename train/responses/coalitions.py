"""Searching for a joint lie: the members of a coalition take turns at raising its total utility.

In each turn, one member gets the usual search while the others keep their present strategies. Its
objective is the sum of all members' utilities. This is coordinate ascent, so it can stop short of a
lie that needs several members to change at once. That is why it is run from several `starts`.
"""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env.agents import ConstantFraction, Silent, TopUp
from strategic_bandit_env.game import SELECTION, Agent, Game, Honest, Profile, derived_seed, others

from ..judging.judge import Candidate, Scoring, judge
from ..judging.matchup import Matchup
from ..judging.settings import StudySettings
from .responders import Proposal, Responder, search_for

_MOST_PASSES = 4
"""No member gets more turns than this."""
_LEVELS = 20
"""The number of steps from 0 to 1 in which `starts` tries a common fraction or top-up."""
_SCAN_EPISODES = 100


def starts(matchup: Matchup) -> dict[str, Agent]:
    """Return the strategies, by name, at which all members of the coalition in `matchup` may begin.

    They are honest play, silence, and the simple lie that earns most when all members tell it: a
    constant fraction or, on credit, a top-up. That is left out unless it beats the other two.
    """
    game, usual = matchup.game, {"honest": Honest(), "silent": Silent()}
    members, levels = (matchup.arm, *matchup.partners), [n / _LEVELS for n in range(1, _LEVELS + 1)]
    common: list[Agent] = [*usual.values(), *map(ConstantFraction, levels[:-1])]
    if any(map(game.can_overstate, members)):
        common += map(TopUp, levels)

    def total(agent: Agent) -> float:
        rivals = {**matchup.rivals, **dict.fromkeys(matchup.partners, agent)}
        together = dataclasses.replace(matchup, rivals=rivals)
        return float(together.utilities(agent, SELECTION, _SCAN_EPISODES).mean())

    best = max(common, key=total)
    return usual if best in usual.values() else usual | {"common": best}


def by_turns(
    members: Sequence[str], method: str, start: Agent, settings: StudySettings, threads: int
) -> Responder:
    """Return a responder that searches for a joint lie of `members`, who all begin as `start`.

    The members take their turns in the order given. The responder must be called for the first of
    them, and its candidates name the others as their `partners`, and have this `method`.
    """
    return functools.partial(_take_turns, members, method, start, settings, threads)


def _take_turns(
    members: Sequence[str],
    method: str,
    start: Agent,
    settings: StudySettings,
    threads: int,
    game: Game,
    first: str,
    rivals: Profile,
    seed: int,
) -> Proposal:
    """Let the members improve in turn, until each has had a turn since the last clear gain.

    The proposal has the joint strategy at which that ends. It also has that strategy with one
    member's part replaced, for each deviation that the member's last turn left in doubt.
    """
    joint = dict.fromkeys(members, start)
    doubtful: dict[str, list[Agent]] = {}
    settled: set[str] = set()  # The members that cannot add to the joint strategy as it stands.
    for turn, member in enumerate([*members] * _MOST_PASSES):
        if len(settled) == len(members):
            break
        label, partners = f"{method}-{turn}", others(joint, member)
        own_seed = derived_seed(seed, *label.encode())
        matchup = Matchup(game, member, {**rivals, **partners}, own_seed, threads, tuple(partners))
        found = search_for(settings, incumbent=joint[member]).run(matchup)
        judged = judge(matchup, joint[member], found.finalists, settings, Scoring(label))
        best = max(judged.finalists, key=lambda each: each.score.gain_ci[0])
        if best.score.gain_ci[0] > 0:
            joint[member] = best.agent
        doubtful[member] = [each.agent for each in judged.to_recall if each.agent != joint[member]]
        if best.clearly_pays:
            settled.clear()
        # A search that stopped early at a large gain may have left more to find.
        if found.finished:
            settled.add(member)
    variants = [joint, *(joint | {arm: agent} for arm in doubtful for agent in doubtful[arm])]
    candidates = [
        Candidate(method, e[first], partners=tuple((arm, e[arm]) for arm in members[1:]))
        for e in variants
    ]
    return Proposal(candidates, finished=len(settled) == len(members))
