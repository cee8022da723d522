"""Dropping the clauses of a strategy that earn nothing, so that its description shows the flaw."""

from collections.abc import Callable, Iterable, Sequence

from strategic_bandit_env.game import Agent, Honest

from .trials import Trials, difference

_SPARE = 0.003
"""The share of its gain that a strategy may give up in each step of simplifying."""
_ROUNDING = 1e-10
"""The loss in each round of a game that is put down to rounding error."""
_MOST = 0.7
"""A simpler lie is worth reporting only if it earns this share of the best lie's gain."""
_SHORTER = 0.7
"""The simpler lie's description may have at most this share of the length of the best lie's."""


def simplified(
    agent: Agent,
    trials: Trials,
    plainer: Callable[[Agent], Iterable[Agent]] = lambda agent: agent._simpler(),
) -> Agent:
    """Simplify a strategy step by step, for as long as a step surely loses next to nothing.

    Args:
        agent: The strategy to simplify.
        trials: The source of the episodes. All steps are tested on the same ones.
        plainer: Gives the strategies that are one step simpler than a given one. The first that
            passes the test is taken. By default, a step drops one clause.

    Returns:
        The last strategy that passed, or `agent` if none did.
    """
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
    """Find the lie with the shortest description that earns most of the best lie's gain.

    Args:
        best: The most profitable lie that is known.
        others: Further lies to try. Versions of `best` with fewer clauses are tried too, and so are
            such versions of every lie that earns enough.
        trials: The source of the episodes.

    Returns:
        That lie, or None if it is not far shorter than `best`, or if `best` does not clearly pay.
    """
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
    """Count the characters that describe `agent`, without a closing clause of honest play."""
    return len(str(agent).removesuffix(f"; otherwise {Honest()}"))
