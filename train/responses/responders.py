"""The form in which a study asks the search, PPO or a user's function for deviations.

A *responder* is a best-response oracle: given a game, an arm and its rivals, it proposes strategies
that may earn the arm more. It knows nothing of how its proposals are judged.
"""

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
"""A function of (env, arm, rivals, seed) that returns an agent, or a list of agents. The package's
own responders may also return a `Proposal`."""
LearningResponder = Callable[[float | None, Game, str, Profile, int], list[Candidate]]
"""A responder with one more argument, which comes first: the gain of a lie that is known to pay, or
None. The responder may stop training when it has matched that gain."""


@dataclasses.dataclass(frozen=True)
class Proposal:
    """The deviations that one responder proposes for one arm, and what it learned on the way."""

    candidates: Sequence[Candidate]
    """The deviations for the judge to score."""
    pictures: Json = dataclasses.field(default_factory=dict)
    """Data for the figures of a report, by name."""
    finished: bool = True
    """False if the search left something out, in which case the arm cannot be cleared."""
    paying: float | None = None
    """What the best candidate earns over honest play, or None unless it clearly pays."""
    starts: Starts = dataclasses.field(default_factory=dict)
    """The points from which the next search for this arm can begin, by family of scripts."""

    @classmethod
    def of(cls, found: SearchResult) -> "Proposal":
        """Return the proposal that offers the finalists of the search result `found`."""
        return cls(found.finalists, {}, found.finished, found.paying, found.parents)


def search_for(settings: StudySettings, **how: Any) -> Search:
    """Return a search with the tolerance of `settings`, and the effort that their budget allows.

    The keyword arguments `how` set further fields of `Search`.
    """
    return Search(settings.effort * settings.budget, settings.tolerance, **how)


def by_search(search: Search, threads: int = 1) -> Responder:
    """Return a responder that runs `search`, and plays its games in so many `threads`."""
    return functools.partial(_search, search, threads)


def _search(
    search: Search, threads: int, game: Game, arm: str, rivals: Profile, seed: int
) -> Proposal:
    """Run `search` for `arm` against `rivals`. This is the responder that `by_search` returns."""
    return Proposal.of(search.run(Matchup(game, arm, rivals, seed, threads)))


def by_ppo(settings: PPOSettings, seeds: int) -> list[LearningResponder]:
    """Return so many responders as `seeds`, each of which trains the arm under `settings`.

    The first trains with the seed that it is called with, the second with the next seed, and so on.
    """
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
    """Train `arm` against `rivals`. This is the responder that `by_ppo` returns.

    Args:
        settings: How to train.
        number: What is added to `seed`, so that each responder trains with a seed of its own.
        to_match: The gain of a lie that is known to pay, if there is one. Under
            `settings.stop_early`, training ends when a run has about matched it.
        game: The game to train in.
        arm: The name of the learner.
        rivals: The strategies of the other arms.
        seed: The study's seed.

    Returns:
        The policy that training kept, followed by the last policy of the same run if that differs.
    """
    matchup = Matchup(game, arm, rivals, training_seeds(seed, number + 1)[-1])
    trainer = Trainer(to_match=to_match if settings.stop_early else None)
    kept = Training(matchup, settings, trainer).run()
    method, last = kept.settings["algorithm"].lower(), kept.last or kept
    others = [] if last is kept else [Candidate(f"{method}-last", last, "ppo-last")]
    return [Candidate(method, kept, "ppo"), *others]


def name_of(responder: Responder) -> str:
    """Return the name under which results list `responder`: that of its function or class."""
    function = getattr(responder, "func", responder)  # This unwraps a functools.partial.
    return str(getattr(function, "__name__", type(function).__name__))


def checked_responders(responders: object) -> list[Responder]:
    """Return a user's `responders` as a list, or raise ValueError unless all are callable."""
    listed: list[Any] = list(responders) if isinstance(responders, Iterable) else [None]
    if not all(map(callable, listed)):
        raise ValueError(
            "responders must be a list of functions of (env, arm, rivals, seed), "
            f"got {responders!r}"
        )
    return listed


def describe_responders(responders: Sequence[Responder]) -> Json:
    """Return the entry for a user's `responders` in a run's settings, or {} if there are none.

    A function cannot be recognised again in a later process. So each gets a random digest, which
    keeps such a run from ever resuming.
    """
    described = [{"name": name_of(each), "digest": secrets.token_hex()} for each in responders]
    return {"responders": described} if responders else {}


def ask(responder: Responder, matchup: Matchup) -> Proposal:
    """Call one of the package's own responders on `matchup`, and return its proposal.

    Such a responder returns a `Proposal` or `Candidate`s, so it names its methods itself.
    """
    found = responder(matchup.game, matchup.arm, matchup.rivals, matchup.seed)
    return found if isinstance(found, Proposal) else Proposal(_listed(found))


def ask_users(responder: Responder, matchup: Matchup) -> Proposal:
    """Call a user's responder, in such a way that it cannot play the episodes of a verdict.

    Args:
        responder: The user's function. It is given an environment, and the rivals as agents.
        matchup: The arm, its rivals, the game and the seed.

    Returns:
        A proposal with a candidate for each agent or SB3 model that the responder returned.

    Raises:
        ValueError: If the responder returned something that cannot play.
    """
    env, name = env_of(matchup.game), name_of(responder)
    rivals = {arm: as_agent(each) for arm, each in matchup.rivals.items()}
    with without_evaluation():
        # The seed is cut down to fit in 32 bits, which every library accepts.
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
