"""Responders propose deviations, and know nothing of how these are judged."""

import dataclasses
import functools
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from strategic_bandit_env.aec import env_of
from strategic_bandit_env.episodes import derived_seed, without_evaluation
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.storage import Json

from ..judging.evaluation import agent_or_model
from ..judging.judge import Candidate
from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from .ppo_runs import train_arm, training_seeds
from .search import SHORTLIST, best_of_each_family, in_plain_terms, search
from .trials import Trials

Responder = Callable[[Any, str, Profile, int], Any]
"""A function of (env, arm, rivals, seed) that returns an agent, or a list of them."""


@dataclasses.dataclass(frozen=True)
class Proposal:
    """What one responder came up with."""

    candidates: Sequence[Candidate]
    pictures: Json = dataclasses.field(default_factory=dict)
    """Data for a report, which came up on the way."""


def by_search(effort: float, threads: int = 1) -> Responder:
    return functools.partial(_search, effort, threads)


def _search(
    effort: float, threads: int, env: object, arm: str, rivals: Profile, seed: int
) -> list[Candidate]:
    return search(env, arm, rivals, seed=seed, effort=effort, threads=threads)[:SHORTLIST]


def by_scripts(effort: float, threads: int = 1) -> Responder:
    """The search without its playbooks, which take most of the time of a light one."""
    return functools.partial(_scripts, effort, threads)


def _scripts(
    effort: float, threads: int, game: Game, arm: str, rivals: Profile, seed: int
) -> list[Candidate]:
    matchup = Matchup(game, arm, rivals, seed, threads)
    found = best_of_each_family(matchup, effort)
    return in_plain_terms(found, Trials(matchup, effort, stream=1))[:SHORTLIST]


def by_ppo(settings: PPOSettings, seeds: int) -> list[Responder]:
    """One for each training seed: the study's own, and those after it."""
    return [functools.partial(_train, settings, number) for number in range(seeds)]


def _train(
    settings: PPOSettings, number: int, env: object, arm: str, rivals: Profile, seed: int
) -> list[Candidate]:
    own_seed = training_seeds(seed, number + 1)[-1]
    kept = train_arm(env, arm, rivals, seed=own_seed, settings=settings)
    method, last = kept.settings["algorithm"].lower(), kept.last or kept
    others = [] if last is kept else [Candidate(f"{method}-last", last, "ppo-last")]
    return [Candidate(method, kept, "ppo"), *others]


def name_of(responder: Responder) -> str:
    function = getattr(responder, "func", responder)  # As from functools.partial.
    return str(getattr(function, "__name__", type(function).__name__))


def checked_responders(responders: object) -> list[Responder]:
    listed: list[Any] = list(responders) if isinstance(responders, Iterable) else [None]
    if not all(map(callable, listed)):
        raise ValueError(
            "responders must be a list of functions of (env, arm, rivals, seed), "
            f"got {responders!r}"
        )
    return listed


def describe_responders(responders: Sequence[Responder]) -> Json:
    """For a run's settings. A function cannot be recognised again, so such a run never resumes."""
    described = [{"name": name_of(each), "digest": secrets.token_hex()} for each in responders]
    return {"responders": described} if responders else {}


def ask(responder: Responder, matchup: Matchup) -> Proposal:
    """The proposal of one of this package's responders, which name their own methods."""
    found = responder(matchup.game, matchup.arm, matchup.rivals, matchup.seed)
    return found if isinstance(found, Proposal) else Proposal(_listed(found))


def ask_users(responder: Responder, matchup: Matchup) -> Proposal:
    """The proposal of a user's responder, which cannot get at the games of a verdict."""
    env, name = env_of(matchup.game), name_of(responder)
    rivals = {arm: as_agent(each) for arm, each in matchup.rivals.items()}
    with without_evaluation():  # A seed of 32 bits suits every library.
        found = responder(env, matchup.arm, rivals, derived_seed(matchup.seed) % 2**31)
    try:
        agents = [
            agent_or_model(e.agent if isinstance(e, Candidate) else e) for e in _listed(found)
        ]
    except ValueError as error:
        raise ValueError(f"the responder {name} returned what cannot play: {error}") from None
    return Proposal([Candidate(name, each, "user") for each in agents])


def _listed(found: Any) -> list[Any]:
    return list(found) if isinstance(found, list | tuple) else [found]
