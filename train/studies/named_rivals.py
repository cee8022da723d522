"""The rivals that an audit knows by name."""

from strategic_bandit_env import agents
from strategic_bandit_env.game import Agent, Game, Profile
from strategic_bandit_env.support import checks

from ..judging.evaluation import checked_profile
from ..judging.settings import RIVALS

_SCRIPTED = {
    "random": agents.RandomFractions(),
    "shading": agents.ConstantFraction(0.8),
    "silent": agents.Silent(),
    "market-sharing": agents.MarketSharing(),
}


def resolve_rivals(game: Game, rivals: str | Profile | None) -> dict[str, Agent]:
    """Return the agents that `rivals` stands for, by the names of the arms of `game`.

    `rivals` is a profile, the name of a kind of rivals, or None. An arm that the result leaves out
    plays honestly. The result is empty for "learned" too, as the caller has to train those rivals.
    Raises ValueError for an unknown kind or arm.
    """
    if not isinstance(rivals, str):
        return checked_profile(game, rivals or {})
    if rivals not in RIVALS:
        raise checks.unknown("kind of rivals", rivals, RIVALS)
    return dict.fromkeys(game.names, _SCRIPTED[rivals]) if rivals in _SCRIPTED else {}
