"""Describing what a trained policy does, in words and as data for figures.

A network cannot be read, so the policy is watched at a sample of its pulls, and a few rules of a
playbook are fitted to its reports. The *reach* of a pull is the most that the arm could have
reported there: the reward plus any credit that is left, up to 1.
"""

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

_ROUNDS = 1_000
"""The most rounds of each game at which the arm is watched."""
_BINS = 50
"""The number of equal ranges of pull numbers in which the report fraction is measured."""
_POINTS = 200
"""The most pulls that are kept for a scatter plot of reports against rewards."""
_DEPTH = 2
"""The most times that the pulls are split on the way to one rule of a description."""
_LONGEST_PERIOD = 12
"""The longest cycle of pulls or rounds that a description may mention."""
_WORTH_SAYING = 0.05
"""A further condition is mentioned only if it cuts the squared error by this share of the sum of
the squared differences between rewards and reports."""

_PULL, _PRICE, _MEAN = Quantity(Sense.PULL), Quantity(Sense.PRICE), Quantity(Sense.MEAN_REPORT)
_EVERYTHING = Amount(0, REWARD)
"""The amount that reports the whole reward."""

Known = dict[Quantity, Floats]
"""What the arm knew at the sampled pulls: for each quantity, an array with one value per pull."""


def behaviour(matchup: Matchup, policy: Agent, games: int) -> Json:
    """Watch `policy` play the arm of `matchup` in so many `games`, and describe what it does.

    Returns:
        An empty dict if the arm had no choice at any sampled pull. Otherwise a dict with these
        keys:

        - "words": a few rules that come close to the policy, as text.
        - "pulls" and "fractions": the mean pull number and the report fraction in each range of
          pulls. A fraction is None where the rewards were all 0.
        - "rewards" and "reports": the reward and the report at some single pulls.
    """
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
    """Play so many `games` with `policy`, and record the arm's pulls in randomly chosen rounds.

    Pulls at which the arm could report only 0 are left out, since it had no choice there.

    Returns:
        What the arm knew, what it reported, and the most that it could have reported. Each array
        has one entry for each recorded pull.
    """
    game, arm = matchup.game, matchup.index
    batch = batch_for(
        game, PackedProfile(game, lineup(game, {**matchup.rivals, matchup.arm: policy})), games
    )

    def restart() -> None:
        batch.restart(np.arange(games), matchup.seed, SELECTION + np.arange(games))

    # Play the games once to learn when the arm's last pull is, and again to watch the pulls.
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
    """Fit a few rules to a policy's sampled reports, and return the rules as text.

    The rules are the leaves of a small regression tree. Truthful leaves are not spelled out.

    Args:
        known: What the arm knew at each sampled pull.
        reports: What it reported there.
        reach: The most that it could have reported there.
    """
    rewards, nothing = known[REWARD], np.zeros(len(reports))
    probes = Probes(nothing.astype(int), nothing, nothing, known)
    columns = list(splits.columns(probes, _LONGEST_PERIOD))
    enough = _WORTH_SAYING * np.square(rewards - reports).sum() + 1e-4 * np.square(rewards).sum()
    # The tree splits on the reported share. On credit a reward may be 0, so `reach` is the divisor.
    shares = 1 + (reports - rewards) / reach if (reach > rewards).any() else reports / rewards

    def fit(rows: Rows, conditions: tuple[Condition, ...]) -> tuple[float, list[Rule]]:
        """Return the squared error and the rules for the pulls `rows`, where `conditions` hold.

        One rule covers them all, unless splitting them in two cuts the error by over `enough`.
        """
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
    if len(lies) == len(rules) and not any(map(_tops_up, rules)):
        # The lies cover every pull, so the last one needs no conditions.
        lies[-1] = Rule(lies[-1].amount)
    return str(Playbook(lies, Truthful()))


def _rounded(condition: Condition) -> Condition:
    """Return `condition` with its limits rounded to two decimals, for reading."""
    ends = tuple(round(each, 2) for each in condition.ends)
    return Condition(condition.quantity, ends, condition.inverse)


def _tops_up(rule: Rule) -> bool:
    """Return whether `rule` is a top-up, which overstates only the rewards below its level."""
    return (
        rule.amount.on_credit and rule.conditions[-1:] == Rule.top_up(rule.amount.shift).conditions
    )


def _closest(known: Known, reports: Floats, reach: Floats) -> tuple[float, Rule]:
    """Return the squared error and the single rule that best reproduce these `reports`.

    `known` is what the arm knew at each pull, and `reach` is the most that it could have reported.
    Of the rules whose errors are within 5 % of the least, the first wins, since `_amounts` yields
    the plainest first. An *amount* is a formula for what to report. One that is `on_credit` may
    exceed the reward, and one with only a `shift` is a constant.
    """
    rewards, found = known[REWARD], []
    for amount, asked in _amounts(known, reports):
        given = np.clip(asked, 0, reach if amount.on_credit else rewards)
        found.append((float(np.square(given - reports).sum()), Rule(amount)))
        if amount == Amount(amount.shift, on_credit=True):  # A fixed level may also be a top-up.
            error = float(np.square(np.maximum(given, rewards) - reports).sum())
            found.append((error, Rule.top_up(amount.shift)))
    # The added term lets all errors that are negligible beside the rewards count as equal.
    least = min(error for error, _ in found) + 1e-5 * np.square(rewards).sum()
    return next(each for each in found if each[0] <= 1.05 * least)


def _amounts(known: Known, reports: Floats) -> Iterator[tuple[Amount, Floats | float]]:
    """Yield the amounts that may explain these `reports`, the plainest first.

    An amount's numbers, such as the level of a cap, are estimated from the reports. Each amount
    comes with the report that it asks for at each pull of `known`, before any clipping.
    """
    rewards, pulls, sums = known[REWARD], known[_PULL], known[_MEAN] * (known[_PULL] - 1)
    yield from ((_EVERYTHING, rewards), (Amount(0), 0.0))
    share = round(float(np.minimum(reports, rewards).sum() / max(rewards.sum(), 1e-9)), 2)
    yield Amount(0, REWARD, share), share * rewards
    for on_credit, lies in ((False, reports < rewards), (True, reports > rewards)):
        if lies.any():  # The policy may aim at a fixed report, or at a fixed mean of its reports.
            level = round(float(np.median(reports[lies])), 2)
            mean = round(float(np.median(((sums + reports) / pulls)[lies])), 3)
            yield Amount(level, on_credit=on_credit), level
            yield Amount(mean, _MEAN, -1, on_credit=on_credit), mean * pulls - sums
    if (over := reports > rewards).any():  # It may overstate by a fixed part of the way to 1.
        part = round(float(np.median((reports - rewards)[over] / (1 - rewards[over]))), 2)
        yield Amount(part, REWARD, round(1 - part, 2), on_credit=True), part + (1 - part) * rewards
    yield Amount(0, _PRICE), known[_PRICE]
    for step in (0.5, 0.25, 0.2, 0.1):
        yield Amount(0, REWARD, step=step), (rewards + 1e-9) // step * step
