"""Why self-play did not settle: are the arms chasing each other, or has a learner not learned?"""

from collections.abc import Iterable, Sequence

import numpy as np

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.storage import Json

from ..judging.matchup import Matchup

MAX_MOVEMENT = 0.05
"""A report fraction that stays within this range is at rest."""
_TURNING = 1.5
"""A report fraction has turned back if its path is this many times its net change."""


def steadiest_gain(
    game: Game,
    profiles: Sequence[Profile],
    candidates: Sequence[Agent],
    seed: int,
    episodes: int,
    arm: str,
) -> Json:
    """The one strategy whose least gain over the arm's own, across `profiles`, is the largest."""
    gains = []
    for profile in profiles:
        agents = [as_agent(profile[arm]), *candidates]
        means = Matchup.within(game, profile, seed, arm).table(agents, EVALUATION, episodes).mean(1)
        gains.append(means[1:] - means[0])
    least = np.min(gains, axis=0)
    return {"strategy": str(candidates[least.argmax()]), "gain": float(least.max())}


def diagnose(steadiest: Json, last: Json, fractions: Sequence[float | None]) -> Json:
    """The cause for an arm that has not settled, and the evidence. `last` is its last check.

    A learner that a single strategy would have beaten all along has failed at its own job. One
    that keeps turning back, with no such strategy, is following a target that moves.
    """
    if steadiest["gain"] > last["tolerance"]:
        evidence = (
            f"one strategy would have gained at least {steadiest['gain']:,.1f} in every round of "
            f"the second half: it {steadiest['strategy']}"
        )
        return {"cause": "not-learned", "evidence": evidence}
    known = [each for each in fractions if each is not None]
    if not known or np.ptp(known) <= MAX_MOVEMENT:
        if last["verdict"] == "profitable-deviation":
            return {"cause": "not-learned", "evidence": "it stays put, though leaving now pays"}
        evidence = "it hardly moves, and no strategy found beats it in every round"
        return {"cause": "unclear", "evidence": evidence}
    steps = np.diff(known)
    if np.abs(steps).sum() <= _TURNING * abs(steps.sum()):
        return {"cause": "not-learned", "evidence": "it is still moving one way"}
    evidence = "it keeps turning back, and no strategy found beats it in every round"
    return {"cause": "cycling", "evidence": evidence}


def overall(diagnoses: Iterable[Json]) -> str | None:
    """One word for all the arms that have not settled, if there are any."""
    causes = {each["cause"] for each in diagnoses}
    clear = causes - {"unclear"}
    return "both" if len(clear) > 1 else next(iter(clear or causes), None)
