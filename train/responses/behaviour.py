"""What a trained policy does, as seen in a sample of its pulls: in words, and for drawing."""

from collections.abc import Iterator

import numpy as np

from strategic_bandit_env.agents import Truthful
from strategic_bandit_env.agents.playbook import REWARD, Amount, Condition, Playbook, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.engine.state import RECALL
from strategic_bandit_env.game import SELECTION, Agent, lineup
from strategic_bandit_env.play import PackedProfile, batch_for
from strategic_bandit_env.support import Floats, Json, Rows

from ..judging.matchup import Matchup
from .playbooks import splits
from .playbooks.probes import Probes

_ROUNDS, _BINS, _POINTS = 1_000, 50, 200
_DEPTH, _LONGEST_PERIOD = 2, 12
_WORTH_SAYING = 0.05
"""The share of all that is withheld, in squares, which a further condition must account for."""

_PULL, _PRICE, _MEAN = Quantity(Sense.PULL), Quantity(Sense.PRICE), Quantity(Sense.MEAN_REPORT)
_EVERYTHING = Amount(0, REWARD)

Known = dict[Quantity, Floats]


def behaviour(matchup: Matchup, policy: Agent, games: int) -> Json:
    known, reports, reach = _sample(matchup, policy, games)
    if not len(reports):
        return {}
    rewards, pulls = known[REWARD], known[_PULL]
    bins = np.unique((pulls - 1) * _BINS // pulls.max(), return_inverse=True)[1]
    sums = np.bincount(bins, reports), np.bincount(bins, rewards)
    some = np.linspace(0, len(reports) - 1, min(_POINTS, len(reports))).astype(int)
    return {
        "words": _in_words(known, reports, reach),
        "pulls": (np.bincount(bins, pulls) / np.bincount(bins)).round(1).tolist(),
        "fractions": [float(np.round(a / b, 3)) if b else None for a, b in zip(*sums, strict=True)],
        "rewards": rewards[some].round(3).tolist(),
        "reports": reports[some].round(3).tolist(),
    }


def _sample(matchup: Matchup, policy: Agent, games: int) -> tuple[Known, Floats, Floats]:
    """What the arm knew, what it reported, and the most that it could have, at some of its pulls.

    Those at which it had no choice are left out.
    """
    game, arm = matchup.game, matchup.index
    batch = batch_for(
        game, PackedProfile(game, lineup(game, {**matchup.rivals, matchup.arm: policy})), games
    )

    def restart() -> None:
        batch.restart(np.arange(games), matchup.seed, SELECTION + np.arange(games))

    restart()
    batch.advance()
    end = int(batch.accounts["last_round"][:, arm].max())
    rounds = np.sort(np.random.default_rng(0).choice(end, min(end, _ROUNDS), replace=False))
    restart()
    before, after = (np.zeros((len(rounds), games), batch.accounts.dtype) for _ in range(2))
    prices = np.zeros(before.shape)
    for place, number in enumerate(rounds.tolist()):
        batch.advance(number)
        before[place], prices[place] = batch.accounts[:, arm], batch.books["price"][:, arm]
        batch.advance(number + 1)
        after[place] = batch.accounts[:, arm]
    rewards, reports = ((after[n] - before[n]).sum(axis=2) for n in ("rewards", "reports"))
    reach = np.minimum(rewards + before["credit"], 1)
    drew = (after["pulls"] > before["pulls"]) & (reach > 1e-9)
    own = before[drew]
    known = {
        REWARD: rewards[drew].round(9),
        _PULL: own["pulls"] + 1.0,
        Quantity(Sense.ROUND): rounds[drew.nonzero()[0]] + 1.0,
        _PRICE: prices[drew],
        _MEAN: own["reports"].sum(axis=1) / np.maximum(own["pulls"], 1),
    }
    if (inputs := getattr(policy, "inputs", None)) and inputs.recalls:
        last = own["recent"][np.arange(len(own)), (own["pulls"] - 1) % RECALL]
        known[Quantity(Sense.EARLIER_REPORT, 1)] = last
    return known, reports[drew].round(9), reach[drew].round(9)


def _in_words(known: Known, reports: Floats, reach: Floats) -> str:
    """A few rules that come close to its reports."""
    rewards, nothing = known[REWARD], np.zeros(len(reports))
    probes = Probes(nothing.astype(int), nothing, nothing, known)
    columns = list(splits.columns(probes, _LONGEST_PERIOD))
    enough = _WORTH_SAYING * np.square(rewards - reports).sum() + 1e-4 * np.square(rewards).sum()
    shares = 1 + (reports - rewards) / reach if (reach > rewards).any() else reports / rewards

    def fit(rows: Rows, conditions: tuple[Condition, ...]) -> tuple[float, list[Rule]]:
        here = {quantity: each[rows] for quantity, each in known.items()}
        error, rule = _closest(here, reports[rows], reach[rows])
        whole = error, [Rule(rule.amount, conditions + rule.conditions)]
        if error < enough or len(conditions) == _DEPTH:
            return whole
        if not (split := splits.best_split(columns, rows, shares, reach)):
            return whole
        exact, inside, outside = splits.parted(*split, rows)
        first, some = fit(inside, (*conditions, _rounded(exact)))
        second, more = fit(outside, (*conditions, _rounded(exact).negated()))
        return (first + second, some + more) if first + second + enough < error else whole

    rules = fit(np.arange(len(reports)), ())[1]
    lies = [each for each in rules if each.amount != _EVERYTHING]
    if len(lies) == len(rules) and not any(map(_tops_up, rules)):  # They cover every pull.
        lies[-1] = Rule(lies[-1].amount)
    return str(Playbook(lies, Truthful()))


def _rounded(condition: Condition) -> Condition:
    ends = tuple(round(each, 2) for each in condition.ends)
    return Condition(condition.quantity, ends, condition.inverse)


def _tops_up(rule: Rule) -> bool:
    return (
        rule.amount.on_credit and rule.conditions[-1:] == Rule.top_up(rule.amount.shift).conditions
    )


def _closest(known: Known, reports: Floats, reach: Floats) -> tuple[float, Rule]:
    """The rule with the least squared error. The plainer wins where they nearly tie."""
    rewards, found = known[REWARD], []
    for amount, asked in _amounts(known, reports):
        given = np.clip(asked, 0, reach if amount.on_credit else rewards)
        found.append((float(np.square(given - reports).sum()), Rule(amount)))
        if amount == Amount(amount.shift, on_credit=True):
            error = float(np.square(np.maximum(given, rewards) - reports).sum())
            found.append((error, Rule.top_up(amount.shift)))
    least = min(error for error, _ in found) + 1e-5 * np.square(rewards).sum()
    return next(each for each in found if each[0] <= 1.05 * least)


def _amounts(known: Known, reports: Floats) -> Iterator[tuple[Amount, Floats | float]]:
    """Each with what it asks for at these pulls."""
    rewards, pulls, sums = known[REWARD], known[_PULL], known[_MEAN] * (known[_PULL] - 1)
    yield from ((_EVERYTHING, rewards), (Amount(0), 0.0))
    share = round(float(np.minimum(reports, rewards).sum() / max(rewards.sum(), 1e-9)), 2)
    yield Amount(0, REWARD, share), share * rewards
    for on_credit, lies in ((False, reports < rewards), (True, reports > rewards)):
        if lies.any():
            level = round(float(np.median(reports[lies])), 2)
            mean = round(float(np.median(((sums + reports) / pulls)[lies])), 3)
            yield Amount(level, on_credit=on_credit), level
            yield Amount(mean, _MEAN, -1, on_credit=on_credit), mean * pulls - sums
    if (over := reports > rewards).any():
        part = round(float(np.median((reports - rewards)[over] / (1 - rewards[over]))), 2)
        yield Amount(part, REWARD, round(1 - part, 2), on_credit=True), part + (1 - part) * rewards
    yield Amount(0, _PRICE), known[_PRICE]
    for step in (0.5, 0.25, 0.2, 0.1):
        yield Amount(0, REWARD, step=step), (rewards + 1e-9) // step * step
