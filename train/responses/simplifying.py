"""Dropping the clauses of a strategy that earn nothing, so that its description shows the flaw."""

from collections.abc import Callable, Iterable, Sequence

from strategic_bandit_env.game import Agent, Honest

from .trials import Trials, difference

_SPARE = 0.003
"""The share of its gain that a strategy may give up for each step towards plainness."""
_ROUNDING = 1e-10
_MOST, _SHORTER = 0.7, 0.7
"""A simpler lie is worth telling if it has this share of the gain, in this share of the words."""


def simplified(
    agent: Agent,
    trials: Trials,
    plainer: Callable[[Agent], Iterable[Agent]] = lambda agent: agent._simpler(),
) -> Agent:
    """Go on to a `plainer` agent that is surely about as good, for as long as there is one."""
    count = trials.affordable(max(8, 4 * trials.base_episodes))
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


def simplest(best: Agent, others: Sequence[Agent], trials: Trials) -> Agent | None:
    """The lie that is shortest to say and earns most of what `best` does, if it is far shorter."""
    if not trials.compare(best, Honest(), 8 * trials.base_episodes).is_clear:
        return None
    count = trials.affordable(max(8, 16 * trials.base_episodes))
    matchup, first = trials.matchup, trials.take(count)
    honest, most = matchup.table([Honest(), best], first, count).mean(axis=1)
    found, untried = best, [*others, *best._simpler()]
    while untried := [each for each in untried if _length(each) < _length(found)]:
        gains = matchup.table(untried, first, count).mean(axis=1) - honest
        good = [
            a for a, gain in zip(untried, gains, strict=True) if gain >= _MOST * (most - honest)
        ]
        found = min([found, *good], key=_length)
        untried = [each for agent in good for each in agent._simpler()]
    return found if _length(found) <= _SHORTER * _length(best) else None


def _length(agent: Agent) -> int:
    return len(str(agent).removesuffix(f"; otherwise {Honest()}"))
