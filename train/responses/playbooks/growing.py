"""Growing a playbook, one rule at a time, for as long as that clearly pays.

A *playbook* is a list of rules of the form "when this is so, report that". The first rule that
applies is followed, and an underlying agent plays where none does.
"""

from collections.abc import Sequence

from strategic_bandit_env.agents.playbook import REWARD, Amount, Playbook, Rule
from strategic_bandit_env.game import Agent, Honest

from ..simplifying import simplified
from ..trials import Difference, Trials
from ..tuning import plainer, tuned
from . import menu
from .bursts import paying_bursts
from .probes import Probes, probe
from .splits import paying_conditions

_ROUNDS = 5
"""The most times that a playbook is extended."""
_FINALISTS = 3
"""The number of the probes' best rules whose conditions are tried with other amounts. One fewer go
on to be tuned, from the probes and from the menu each."""
_SLACK = 0.02
"""The playbook with the shortest description wins among those within this share of the best
gain."""
_WORTHWHILE = 0.01
"""A further rule must add this share of the gain so far."""


def grow(trials: Trials, start: Agent, probes: Probes) -> list[Agent]:
    """Add rules on top of a strategy, for as long as each clearly pays on new games.

    After each addition the playbook is tuned, simplified, and probed again.

    Args:
        trials: The source of episodes and random numbers.
        start: The scripted strategy that plays wherever no rule applies.
        probes: The probes of `start`.

    Returns:
        First the best playbook, or `start` if no rule pays. After it come the other playbooks that
        were tuned on the way, some of which are simpler.
    """
    playbook, base, others = Playbook((), start), trials.base_episodes, list[Agent]()
    so_far = max(trials.compare(start, Honest(), 8 * base).mean, 0.0)
    # The search for bursts has its own episodes and random numbers.
    stretching = Trials(trials.matchup, trials.effort, stream=2)
    for _ in range(_ROUNDS):
        if not len(probes.gains):
            break
        bursts = paying_bursts(playbook, stretching, probes)
        better, *beaten = _extended(playbook, trials, probes, bursts)
        gain = trials.compare(better, playbook, 16 * base)
        if not gain.is_clear or gain.mean < _WORTHWHILE * so_far:
            break
        so_far += gain.mean
        others += [playbook, *beaten]
        every = range(len(better.rules))
        if playbook.rules:  # The earlier rules were fitted without the new one.
            again = tuned(better, every, trials, probes.values, _enough(gain, base))
            better = again if trials.compare(again, better, 16 * base).mean > 0 else better
        plain = simplified(better, trials, plainer)
        playbook = plain if isinstance(plain, Playbook) else Playbook((), plain)
        probes = probe(trials, playbook)
    return [playbook if playbook.rules else playbook.agent, *others]


def _enough(gain: Difference, base: int) -> int:
    """Return the number of episodes on which to tune a rule that has this `gain`.

    It is the number at which the standard error is a twentieth of the gain, kept between about an
    eighth of the search's `base` episodes and twice that base.
    """
    needed = (20 * gain.spread / max(gain.mean, 1e-9)) ** 2
    return round(min(max(needed, base / 8, 2), 2 * base + 2))


def _extended(
    playbook: Playbook, trials: Trials, probes: Probes, bursts: list[Rule]
) -> list[Playbook]:
    """Try many ways to add to a playbook, and tune the most promising ones.

    New rules come from the conditions under which probes paid, from the standard menu, and from
    bursts. They race untuned on a few episodes, and only the winners are tuned.

    Args:
        playbook: The strategy to extend.
        trials: The source of the episodes.
        probes: The probes of `playbook`.
        bursts: Rules that lie in bursts, and were found to pay.

    Returns:
        The extended playbooks. The first is the one with the shortest description among those that
        gain about the most. It may still earn less than `playbook` does.
    """
    base = trials.base_episodes
    brief = max(1, base // 4)

    def added(rules: Sequence[Rule], first: bool) -> tuple[Playbook, range]:
        """Return the playbook with `rules` put `first` or else last, and those rules' positions."""
        at = 0 if first else len(playbook.rules)
        whole = Playbook([*playbook.rules[:at], *rules, *playbook.rules[at:]], playbook.agent)
        return whole, range(at, at + len(rules))

    # `ends` has the values of `first` to try. A rule at the end is reached only if the one before
    # it has conditions.
    ends = (True, False) if playbook.rules and playbook.rules[-1].conditions else (True,)

    def best(proposals: Sequence[Sequence[Rule]], places: int) -> list[tuple[Playbook, range]]:
        """Race the playbook with each of `proposals` added, and return so many `places` of winners.

        A proposal is a list of rules. Each winner is a playbook, with its new rules' positions.
        """
        entries = [added(rules, first) for rules in proposals if rules for first in ends]
        return [entries[each] for each in trials.race([e for e, _ in entries], brief, places)]

    # Leads are the rules that the probes suggest.
    leads = [
        Rule(amount, conditions)
        for amount, tried in probes.by_amount()
        for conditions in paying_conditions(tried)
    ]
    # The change that revealed some conditions need not be the best one to make under them.
    places = {whole.rules[at[0]].conditions for whole, at in best([[e] for e in leads], _FINALISTS)}
    leads += [
        Rule(amount, each) for each in sorted(places, key=repr) for amount in menu.amounts(probes)
    ]

    # Offers are tried whatever the probes say: the best cap, the menu's rules, and any tiers.
    caps = [[Rule(Amount(cap))] for cap in menu.CAPS]
    capped = trials.table([added(each, ends[-1])[0] for each in caps], base).mean(axis=1)
    tiers = menu.tiers(capped, probes.known[REWARD])
    offers = [caps[capped.argmax()], *([rule] for rule in menu.rules(probes)), tiers]
    if probes.can_overstate:
        offers += [[Rule(Amount(level, on_credit=True))] for level in menu.CAPS[5::5]]

    finalists = best(offers, _FINALISTS - 1) + best([[each] for each in leads], _FINALISTS - 1)
    # Several tiers gain most from tuning, so they go on even if they lost the race.
    if len(tiers) > 1 and added(tiers, ends[-1]) not in finalists:
        finalists.append(added(tiers, ends[-1]))
    if bursts:
        ((whole, at),) = best([[each] for each in bursts], 1)
        amounts = (whole.rules[at[0]].amount, *menu.amounts(probes))
        finalists += best([[Rule(each, whole.rules[at[0]].conditions)] for each in amounts], 1)

    def polished(whole: Playbook, positions: range) -> Playbook:
        """Tune the rules at `positions` of the playbook `whole`, if it seems to gain at all.

        Otherwise return `whole` itself, by which the caller can tell that it was not tuned.
        """
        gain = trials.compare(whole, playbook, 2 * base)
        if gain.mean <= gain.error:
            return whole
        return tuned(whole, positions, trials, probes.values, _enough(gain, base))

    results = [polished(*each) for each in finalists]
    # For each finalist that was worth tuning, try letting one of its constants follow a quantity.
    slopes = [
        (whole.with_rule(at[0], rule), at)
        for whole, (untuned, at) in zip(results, finalists, strict=True)
        for rule in (menu.sloped(whole.rules[at[0]], probes) if whole is not untuned else ())
    ]
    results += [polished(*slopes[each]) for each in trials.race([e for e, _ in slopes], brief)]
    results.sort(key=lambda each: len(str(each)))
    table = trials.table([playbook, *results], 8 * base)
    gains = (table[1:] - table[0]).mean(axis=1)
    close = gains >= gains.max() - _SLACK * abs(gains.max())
    return [results.pop(int(close.argmax())), *results]
