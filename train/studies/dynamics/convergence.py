"""Has self-play settled? If not, are the arms chasing each other, or has a learner not learned?"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from strategic_bandit_env.game import SELECTION, Agent, Game

from ...judging.judge import Judgement
from ...judging.matchup import Matchup
from ...judging.verdicts import Verdict
from ...records.dynamics import Diagnosis

OUTCOMES = ("converged-to-truthfulness", "inconclusive", "converged-elsewhere", "did-not-settle")
TRUTHFUL_FRACTION = 0.95
MAX_MOVEMENT = 0.05
"""A report fraction that stays within this range is at rest."""
_TURNING = 1.5
"""A report fraction has turned back if its path is this many times its net change."""


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """The play after one round of training. Each list has an entry for each arm."""

    round: int
    play: Mapping[str, Agent]
    report_fractions: Sequence[float | None]
    utilities: Sequence[float]
    revenue: float
    checks: Sequence[Judgement] = ()
    """Empty in a round that had no check."""
    misreported: Sequence[float] = ()
    """In a game on credit, the share of its rewards that each arm withheld or overstated."""
    overstated: Sequence[float] = ()
    """In a game on credit, how much of it each arm used."""


def is_late(number: int, rounds: int) -> bool:
    return number >= 3 * rounds // 4


def outcome(history: Sequence[Snapshot]) -> tuple[str, list[str]]:
    """Judge the last quarter of training, and give the reasons.

    Play has settled if no arm's report fraction moved by more than 0.05 there, and every check
    there cleared every arm. It is truthful if, besides, no arm misreports more than 5 % of its
    rewards in the end, and none earns more than its tolerance by its lies, however small they are.
    A check that neither clears an arm nor refutes it is no sign of unrest, and no sign of rest.
    """
    arms = range(len(history[-1].report_fractions))
    if reasons := [reason for index in arms for reason in signs_of_unrest(history, index)]:
        return "did-not-settle", reasons
    if doubts := [doubt for index in arms for doubt in _doubts(history, index)]:
        return "inconclusive", doubts
    untruthful = [reason for index in arms if (reason := _sign_of_lying(history[-1], index))]
    return ("converged-elsewhere" if untruthful else "converged-to-truthfulness"), untruthful


def _late(history: Sequence[Snapshot]) -> list[Snapshot]:
    return [each for each in history if is_late(each.round, history[-1].round)]


def _doubts(history: Sequence[Snapshot], index: int) -> list[str]:
    """Why the last of the late checks that left this arm in doubt did so, if one did."""
    checks = [(each.round, each.checks[index]) for each in _late(history) if each.checks]
    return [
        f"arm_{index} has not had the whole search"
        if check.lacks_search
        else f"arm_{index}'s gain of {check.gain:,.1f} in round {number} is too close to call"
        for number, check in checks
        if check.verdict == "inconclusive"
    ][-1:]


def _sign_of_lying(last: Snapshot, index: int) -> str | None:
    if last.misreported:
        if 1 - (share := last.misreported[index]) < TRUTHFUL_FRACTION:
            return f"arm_{index} withholds or overstates {100 * share:.1f} % of its rewards"
    elif (fraction := last.report_fractions[index]) is not None and fraction < TRUTHFUL_FRACTION:
        return f"arm_{index} reports {100 * fraction:.1f} %"
    if last.checks and -(check := last.checks[index]).gain_from_honesty > check.tolerance:
        return f"arm_{index} lies little, but earns {-check.gain_from_honesty:,.1f} by it"
    return None


def signs_of_unrest(history: Sequence[Snapshot], index: int) -> list[str]:
    """The reasons why one arm has not settled."""
    late, signs = _late(history), []
    known = [fraction for each in late if (fraction := each.report_fractions[index]) is not None]
    if known and (moved := max(known) - min(known)) > MAX_MOVEMENT:
        signs.append(f"arm_{index}'s report fraction moved by {moved:.3f}")
    shares = [each.misreported[index] for each in late if each.misreported]
    if shares and not signs and (moved := max(shares) - min(shares)) > MAX_MOVEMENT:
        signs.append(f"the share that arm_{index} misreports moved by {moved:.3f}")
    checks = {each.round: each.checks[index] for each in late if each.checks}
    gains = [
        (e.gain, number) for number, e in checks.items() if e.verdict == "profitable-deviation"
    ]
    if gains:
        gain, number = max(gains)
        signs.append(f"arm_{index} could gain {gain:,.1f} by deviating in round {number}")
    return signs


def steadiest_gain(
    game: Game,
    plays: Sequence[Mapping[str, Agent]],
    candidates: Sequence[Agent],
    seed: int,
    episodes: int,
    arm: str,
) -> tuple[Agent, float]:
    """The one strategy whose least gain over the arm's own, across `plays`, is the largest."""
    gains = []
    for play in plays:
        matchup = Matchup.within(game, play, seed, arm)
        means = matchup.table([play[arm], *candidates], SELECTION, episodes).mean(axis=1)
        gains.append(means[1:] - means[0])
    least = np.min(gains, axis=0)
    return candidates[least.argmax()], float(least.max())


def diagnose(
    steadiest: tuple[Agent, float],
    tolerance: float,
    verdict: Verdict,
    fractions: Sequence[float | None],
    has_regret: bool,
) -> Diagnosis:
    """For an arm that has not settled, given the `tolerance` and `verdict` of its last check.

    It `has_regret` if one fixed strategy would clearly have paid over the second half, on average.

    A learner that a single strategy would have beaten all along has failed at its own job. One
    that keeps turning back, with no such strategy, is following a target that moves.
    """
    strategy, gain = steadiest
    if gain > tolerance:
        return Diagnosis(
            cause="not-learned",
            evidence=f"one strategy would have gained at least {gain:,.1f} in every round of the second "
            f"half: it {strategy}",
        )
    known = [each for each in fractions if each is not None]
    if not known or np.ptp(known) <= MAX_MOVEMENT:
        if verdict == "profitable-deviation" and has_regret:
            return Diagnosis(
                cause="not-learned",
                evidence="it hardly moves, though leaving pays, now and on average",
            )
        if verdict == "profitable-deviation":
            return Diagnosis(
                cause="cycling",
                evidence="leaving pays now, but no one strategy was shown to pay on average",
            )
        return Diagnosis(
            cause="unclear",
            evidence="it hardly moves, and no strategy found beats it in every round",
        )
    steps = np.diff(known)
    if np.abs(steps).sum() <= _TURNING * abs(steps.sum()):
        return Diagnosis(cause="not-learned", evidence="it is still moving one way")
    return Diagnosis(
        cause="cycling",
        evidence="it keeps turning back, and no strategy found beats it in every round",
    )


def overall(diagnoses: Iterable[Diagnosis]) -> str | None:
    """One word for all the arms that have not settled, if there are any."""
    causes = {each.cause for each in diagnoses}
    clear = causes - {"unclear"}
    return "both" if len(clear) > 1 else next(iter(clear or causes), None)
