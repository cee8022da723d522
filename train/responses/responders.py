"""Responders propose deviations, and know nothing of how these are judged."""

import dataclasses
import functools
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from strategic_bandit_env.envs.aec import env_of
from strategic_bandit_env.game import Game, Profile, as_agent, derived_seed
from strategic_bandit_env.game.episodes import without_evaluation
from strategic_bandit_env.support import Json

from ..judging.evaluation import agent_or_model
from ..judging.judge import Candidate
from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings, StudySettings
from .ppo_runs import Training, training_seeds
from .search import Search, SearchResult, Starts
from .trainers import Trainer

Responder = Callable[[Any, str, Profile, int], Any]
"""A function of (env, arm, rivals, seed) that returns an agent, or a list of them."""
LearningResponder = Callable[[float | None, Game, str, Profile, int], list[Candidate]]
"""A responder that is first told the gain of a lie that is known to pay, if there is one. It may
stop when it has matched that."""


@dataclasses.dataclass(frozen=True)
class Proposal:
    """What one responder came up with."""

    candidates: Sequence[Candidate]
    pictures: Json = dataclasses.field(default_factory=dict)
    """Data for a report, which came up on the way."""
    finished: bool = True
    """False for a search that left something out. The arm cannot then be cleared."""
    paying: float | None = None
    """What its best candidate earns over honest play, if it is sure that this pays."""
    starts: Starts = dataclasses.field(default_factory=dict)
    """Where the next search for this arm can begin."""

    @classmethod
    def of(cls, found: SearchResult) -> "Proposal":
        return cls(found.finalists, {}, found.finished, found.paying, found.parents)


def search_for(settings: StudySettings, **how: Any) -> Search:
    """The search that these settings afford. `how` has further fields of `Search`."""
    return Search(settings.effort * settings.budget, settings.tolerance, **how)


def by_search(search: Search, threads: int = 1) -> Responder:
    return functools.partial(_search, search, threads)


def _search(
    search: Search, threads: int, game: Game, arm: str, rivals: Profile, seed: int
) -> Proposal:
    return Proposal.of(search.run(Matchup(game, arm, rivals, seed, threads)))


def by_ppo(settings: PPOSettings, seeds: int) -> list[LearningResponder]:
    """One for each training seed: the study's own, and those after it."""
    return [functools.partial(_train, settings, number) for number in range(seeds)]


def _train(
    settings: PPOSettings,
    number: int,
    to_match: float | None,
    game: Game,
    arm: str,
    rivals: Profile,
    seed: int,
) -> list[Candidate]:
    matchup = Matchup(game, arm, rivals, training_seeds(seed, number + 1)[-1])
    trainer = Trainer(to_match=to_match if settings.stop_early else None)
    kept = Training(matchup, settings, trainer).run()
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
