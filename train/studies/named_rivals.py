"""The rivals that an audit knows by name."""

from strategic_bandit_env import agents
from strategic_bandit_env.game import Agent, Game, Profile, as_agent
from strategic_bandit_env.support import checks

from ..judging.settings import RIVALS

_SCRIPTED = {
    "random": agents.RandomFractions(),
    "shading": agents.ConstantFraction(0.8),
    "silent": agents.Silent(),
    "market-sharing": agents.MarketSharing(),
}


def resolve_rivals(game: Game, rivals: str | Profile | None) -> dict[str, Agent]:
    """An agent for each arm that does not play honestly. "learned" is left to the caller."""
    if not isinstance(rivals, str):
        return {game.names[game.index(arm)]: as_agent(each) for arm, each in (rivals or {}).items()}
    if rivals not in RIVALS:
        raise checks.unknown("kind of rivals", rivals, RIVALS)
    return dict.fromkeys(game.names, _SCRIPTED[rivals]) if rivals in _SCRIPTED else {}
