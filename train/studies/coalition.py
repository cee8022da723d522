"""The part of an audit that asks whether some arms can gain by lying together."""

from collections import Counter
from collections.abc import Iterable, Sequence

from strategic_bandit_env.game import EVALUATION, Agent, Game, Profile
from strategic_bandit_env.play import is_deterministic, play_games
from strategic_bandit_env.support import Json

from ..judging.evaluation import compare_ledgers
from ..judging.judge import Judgement
from ..judging.matchup import Matchup
from ..judging.settings import StudySettings
from ..records.audits import Coalition, JointLie, MemberPart
from ..responses.coalitions import by_turns, starts
from . import recording
from .examination import Examination

USUAL_TURNS = 3
"""About how many searches each member gets, over all starts."""


def checked_coalition(game: Game, coalition: Sequence[str]) -> list[str]:
    """Return the names of the `coalition`'s arms in the game's order.

    Raises ValueError unless it is a list of at least two different arms of the game.
    """
    if isinstance(coalition, str) or not isinstance(coalition, Iterable):
        raise ValueError(f"a coalition must be a list of arms' names, got {coalition!r}")
    counts = Counter(map(game.index, coalition))
    if twice := [game.names[index] for index, count in counts.items() if count > 1]:
        raise ValueError(f"the coalition names {twice[0]} twice")
    if len(counts) < 2:
        raise ValueError("a coalition needs at least two arms: audit a single one with arms")
    return [game.names[index] for index in sorted(counts)]


def joint_examination(
    game: Game,
    members: list[str],
    profile: Profile,
    seed: int,
    settings: StudySettings,
    threads: int,
) -> Examination:
    """Plan the search for a joint lie of `members`, while the other arms play as in `profile`.

    The best arm moves first, since it has most to gain from partners that have fallen silent.
    """
    first, *partners = order = sorted(members, key=lambda arm: -game.arms[game.index(arm)].mean)
    rivals = {arm: agent for arm, agent in profile.items() if arm not in members}
    matchup = Matchup(game, first, rivals, seed, threads, tuple(partners))
    searches = [
        by_turns(order, f"turns-from-{name}", start, settings, threads)
        for name, start in starts(matchup).items()
    ]
    return Examination("coalition", matchup, settings, searches)


def joint_result(
    members: list[str], matchup: Matchup, judgement: Judgement
) -> tuple[Coalition, dict[str, Agent]]:
    """Return the record of a coalition's `judgement`, and each member's agent in the best lie.

    The members' parts are measured on the very games behind the joint gain, so they add up to it.
    """
    game, best = matchup.game, judgement.best
    by_arm = {matchup.arm: best.agent, **dict(best.candidate.partners)}
    agents = {arm: by_arm[arm] for arm in members}
    how: Json = {
        "episodes": best.evaluation.episodes,
        "seed": matchup.seed,
        "first_episode": EVALUATION,
    }
    lying, honest = (play_games(game, {**matchup.rivals, **each}, **how) for each in (agents, {}))
    certain = is_deterministic(game, [*matchup.rivals.values(), *agents.values()])
    parts = compare_ledgers(game, agents, lying, honest, matchup.seed, None, certain)
    lie = JointLie.of(recording.lie_of(best), members=list(map(MemberPart.of, parts.arms.values())))
    verdict = recording.verdict_of(judgement)
    utility, revenue = best.score.truthful_utility, parts.truthful_revenue
    return Coalition.of(
        verdict, arms=members, utility=utility, truthful_revenue=revenue, best=lie
    ), agents
