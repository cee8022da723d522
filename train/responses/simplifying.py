"""Dropping the clauses of a strategy that earn nothing, so that its description shows the flaw."""

from collections.abc import Callable, Iterable

from strategic_bandit_env.agents import Agent, Honest

from .trials import Trials, difference

_SPARE = 0.003
"""The share of its gain that a strategy may give up for each step towards plainness."""
_ROUNDING = 1e-10


def simplified(
    agent: Agent,
    trials: Trials,
    plainer: Callable[[Agent], Iterable[Agent]] = lambda agent: agent._simpler(),
) -> Agent:
    """Go on to a `plainer` agent that is surely about as good, for as long as there is one."""
    count = trials.affordable(max(8, 4 * trials.first_heat))
    matchup, first = trials.matchup, trials.take(count)
    honest, earned = matchup.table([Honest(), agent], first, count)
    allowed = _SPARE * max((earned - honest).mean(), 0) + _ROUNDING * trials.game.horizon
    while True:
        for other in plainer(agent):
            (utilities,) = matchup.table([other], first, count)
            loss = difference(earned - utilities)
            if loss.mean + 2 * loss.error <= allowed:
                agent, earned = other, utilities
                break
        else:
            return agent
