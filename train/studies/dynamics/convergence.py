"""Deciding whether self-play has settled, and if it has not, why.

The arms may be chasing each other, or a learner may have failed to learn. The evidence is the
history of training, and its *checks*: audits of each arm against the others' strategies at the
time. A round is *late* if it is in the last quarter of training.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from strategic_bandit_env.game import SELECTION, Agent, Game

from ...judging.judge import Judgement
from ...judging.matchup import Matchup
from ...judging.verdicts import Verdict
from ...records.dynamics import Diagnosis

OUTCOMES = ("converged-to-truthfulness", "inconclusive", "converged-elsewhere", "did-not-settle")
"""The ways in which self-play can end, from the most truthful to the least."""
TRUTHFUL_FRACTION = 0.95
"""An arm has to report at least this share of its rewards to count as truthful."""
MAX_MOVEMENT = 0.05
"""A report fraction that stays within this range is at rest."""
_TURNING = 1.5
"""A report fraction has turned back if its path is this many times its net change."""


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """The profile after one round of training, and its figures. Each list has an entry per arm."""

    round: int
    profile: Mapping[str, Agent]
    report_fractions: Sequence[float | None]
    utilities: Sequence[float]
    revenue: float
    checks: Sequence[Judgement] = ()
    """Each arm's judgement. This is empty in a round that had no check."""
    misreported: Sequence[float] = ()
    """In a game on credit, the share of its rewards that each arm withheld or overstated."""
    overstated: Sequence[float] = ()
    """In a game on credit, the mean credit that each arm used."""


def is_late(number: int, rounds: int) -> bool:
    """Return whether round `number` is in the last quarter of so many `rounds` of training."""
    return number >= 3 * rounds // 4


def outcome(history: Sequence[Snapshot]) -> tuple[str, list[str]]:
    """Judge the last quarter of the training in `history`.

    Play has settled if no arm's report fraction moved by more than 0.05 there, and every check
    there cleared every arm. It is truthful if, besides, no arm misreports more than 5 % of its
    rewards in the end, and none earns more than its tolerance by its lies, however small they are.
    A check that neither clears an arm nor refutes it is no sign of unrest, and no sign of rest.

    Returns:
        One of `OUTCOMES`, and the reasons for it in words. Convergence to truthfulness has none.
    """
    arms = range(len(history[-1].report_fractions))
    if reasons := [reason for index in arms for reason in signs_of_unrest(history, index)]:
        return "did-not-settle", reasons
    if doubts := [doubt for index in arms for doubt in _doubts(history, index)]:
        return "inconclusive", doubts
    untruthful = [reason for index in arms if (reason := _sign_of_lying(history[-1], index))]
    return ("converged-elsewhere" if untruthful else "converged-to-truthfulness"), untruthful


def _late(history: Sequence[Snapshot]) -> list[Snapshot]:
    """Return the snapshots of `history` that are from the last quarter of training."""
    return [each for each in history if is_late(each.round, history[-1].round)]


def _doubts(history: Sequence[Snapshot], index: int) -> list[str]:
    """Say why the last inconclusive check of the arm with this `index` was inconclusive.

    Only checks in the last quarter of `history` count. The result is a list of that one reason, or
    an empty list if there was no such check.
    """
    checks = [(each.round, each.checks[index]) for each in _late(history) if each.checks]
    return [
        f"arm_{index} has not had the whole search"
        if check.lacks_search
        else f"arm_{index}'s gain of {check.gain:,.1f} in round {number} is too close to call"
        for number, check in checks
        if check.verdict == "inconclusive"
    ][-1:]


def _sign_of_lying(last: Snapshot, index: int) -> str | None:
    """Say why the arm with this `index` is not truthful in the `last` snapshot, or return None.

    An arm is not truthful if it misreports over 5 % of its rewards, or if turning honest would cost
    it more than its tolerance.
    """
    if last.misreported:
        if 1 - (share := last.misreported[index]) < TRUTHFUL_FRACTION:
            return f"arm_{index} withholds or overstates {100 * share:.1f} % of its rewards"
    elif (fraction := last.report_fractions[index]) is not None and fraction < TRUTHFUL_FRACTION:
        return f"arm_{index} reports {100 * fraction:.1f} %"
    if last.checks and -(check := last.checks[index]).gain_from_honesty > check.tolerance:
        return f"arm_{index} lies little, but earns {-check.gain_from_honesty:,.1f} by it"
    return None


def signs_of_unrest(history: Sequence[Snapshot], index: int) -> list[str]:
    """Return the reasons why the arm with this `index` has not settled, which may be none.

    In the last quarter of `history`, the arm's reports may have moved too far, or a check may have
    found a profitable deviation for it.
    """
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
    profiles: Sequence[Mapping[str, Agent]],
    candidates: Sequence[Agent],
    seed: int,
    episodes: int,
    arm: str,
) -> tuple[Agent, float]:
    """Find the one strategy that would most surely have beaten an arm's own in every round.

    Args:
        game: The game.
        profiles: The strategies of all arms, in each of some rounds of training.
        candidates: The strategies to try in place of the arm's own.
        seed: The seed of the games.
        episodes: The number of games for each candidate in each profile.
        arm: The arm's name.

    Returns:
        The candidate whose least gain across the profiles is the largest, and that least gain.
    """
    gains = []
    for profile in profiles:
        matchup = Matchup.within(game, profile, seed, arm)
        means = matchup.table([profile[arm], *candidates], SELECTION, episodes).mean(axis=1)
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
    """Say why one arm has not settled.

    A learner that a single strategy would have beaten all along has failed at its own job. One that
    keeps turning back, with no such strategy, is following a target that moves.

    Args:
        steadiest: The strategy that would most surely have beaten the arm's own in every round of
            the second half of training, and its least gain there.
        tolerance: The arm's tolerance in its last check.
        verdict: The arm's verdict in its last check.
        fractions: The arm's report fraction in each round of the second half.
        has_regret: Whether one fixed strategy would clearly have paid over the second half, on
            average.

    Returns:
        The cause, which is "not-learned", "cycling" or "unclear", and the evidence in words.
    """
    strategy, gain = steadiest
    if gain > tolerance:
        return Diagnosis(
            cause="not-learned",
            evidence=f"one strategy would have gained at least {gain:,.1f} in every round of the "
            f"second half: it {strategy}",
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
    """Sum up the `diagnoses` of all unsettled arms in one word, or return None if there are none.

    The word is "both" if some arms are cycling and others have not learned. It is "unclear" only if
    no arm has a clear cause.
    """
    causes = {each.cause for each in diagnoses}
    clear = causes - {"unclear"}
    return "both" if len(clear) > 1 else next(iter(clear or causes), None)
