"""Growing a playbook, one rule at a time, for as long as that clearly pays."""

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
_FINALISTS = 3
_SLACK = 0.02
"""A rule that is shorter to say is preferred, unless it gains this much less."""
_WORTHWHILE = 0.01
"""A further rule must add this share of the gain so far."""


def grow(trials: Trials, start: Agent, probes: Probes) -> list[Agent]:
    """The best playbook on top of `start`, whose probes are given, or `start` if no rule pays.

    After it come the others that were tuned on the way, some of which are simpler.
    """
    playbook, base, others = Playbook((), start), trials.base_episodes, list[Agent]()
    so_far = max(trials.compare(start, Honest(), 8 * base).mean, 0.0)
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
    """Episodes with which a twentieth of `gain` stands out from the noise, within reason."""
    needed = (20 * gain.spread / max(gain.mean, 1e-9)) ** 2
    return round(min(max(needed, base / 8, 2), 2 * base + 2))


def _extended(
    playbook: Playbook, trials: Trials, probes: Probes, bursts: list[Rule]
) -> list[Playbook]:
    """`playbook` with tuned rules from `bursts`, the probes or the menu. The best comes first."""
    base = trials.base_episodes
    brief = max(1, base // 4)

    def added(rules: Sequence[Rule], first: bool) -> tuple[Playbook, range]:
        at = 0 if first else len(playbook.rules)
        whole = Playbook([*playbook.rules[:at], *rules, *playbook.rules[at:]], playbook.agent)
        return whole, range(at, at + len(rules))

    # A rule at the end is reached only if the one before it has conditions.
    ends = (True, False) if playbook.rules and playbook.rules[-1].conditions else (True,)

    def best(proposals: Sequence[Sequence[Rule]], places: int) -> list[tuple[Playbook, range]]:
        entries = [added(rules, first) for rules in proposals if rules for first in ends]
        return [entries[each] for each in trials.race([e for e, _ in entries], brief, places)]

    leads = [
        Rule(amount, conditions)
        for amount, tried in probes.by_amount()
        for conditions in paying_conditions(tried)
    ]
    # The change that revealed a place need not be the best one to make there.
    places = {whole.rules[at[0]].conditions for whole, at in best([[e] for e in leads], _FINALISTS)}
    leads += [
        Rule(amount, each) for each in sorted(places, key=repr) for amount in menu.amounts(probes)
    ]

    caps = [[Rule(Amount(cap))] for cap in menu.CAPS]
    capped = trials.table([added(each, ends[-1])[0] for each in caps], base).mean(axis=1)
    tiers = menu.tiers(capped, probes.known[REWARD])
    offers = [caps[capped.argmax()], *([rule] for rule in menu.rules(probes)), tiers]
    if probes.can_overstate:
        offers += [[Rule(Amount(level, on_credit=True))] for level in menu.CAPS[5::5]]

    finalists = best(offers, _FINALISTS - 1) + best([[each] for each in leads], _FINALISTS - 1)
    if len(tiers) > 1 and added(tiers, ends[-1]) not in finalists:  # It gains most from tuning.
        finalists.append(added(tiers, ends[-1]))
    if bursts:
        ((whole, at),) = best([[each] for each in bursts], 1)
        amounts = (whole.rules[at[0]].amount, *menu.amounts(probes))
        finalists += best([[Rule(each, whole.rules[at[0]].conditions)] for each in amounts], 1)

    def polished(whole: Playbook, positions: range) -> Playbook:
        gain = trials.compare(whole, playbook, 2 * base)
        if gain.mean <= gain.error:
            return whole
        return tuned(whole, positions, trials, probes.values, _enough(gain, base))

    results = [polished(*each) for each in finalists]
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
