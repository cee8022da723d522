"""Scripted strategies: their settings, and their descriptions in words.

The classes here do not play. Each turns itself into a *packed strategy* (a record plus numbers),
which `engine.scripts` carries out in the compiled loop.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from strategic_bandit_env.engine import scripts
from strategic_bandit_env.engine.scripts import PackedStrategy
from strategic_bandit_env.engine.state import FOREVER
from strategic_bandit_env.game import Agent, Game
from strategic_bandit_env.support import checks

from .files import storable

OVERSTATING = "(overstating while its credit lasts)"
"""The words that a description adds for a strategy that uses credit."""


def percent(fraction: float) -> str:
    """Write `fraction` as a percentage with up to four significant digits, as in "66.67 %"."""
    return f"{100 * fraction:.4g} %"


def _pulls(count: int) -> str:
    return f"{count:,} pull{'' if count == 1 else 's'}"


def _fraction(value: object) -> float:
    """Return `value` as a fraction in [0, 1], or raise ValueError.

    A value above 1 and up to 2 may be an attempt to overstate, so its message points to `TopUp`.
    """
    if 1 < checks.real("a fraction", value) <= 2:
        raise ValueError(
            f"a fraction must be in [0, 1], got {value!r}. To overstate on credit, use TopUp "
            "(top-up:LEVEL on the command line)"
        )
    return checks.real("a fraction", value, 0, 1)


def _count(name: str, value: object) -> int:
    """Return `value` as a number of pulls or rounds, or raise a ValueError that calls it `name`."""
    return checks.whole(name, value, 0, checks.MAX_HORIZON)


def _set(agent: Agent, **checked: object) -> None:
    """Store the `checked` values as attributes of `agent`, although it is a frozen dataclass."""
    vars(agent).update(checked)


@storable
@dataclass(frozen=True)
class Truthful(Agent):
    """An agent that reports every reward in full, whatever the mechanism intends."""

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.SCHEDULE)

    def __str__(self) -> str:
        return "reports every reward in full"


@storable
@dataclass(frozen=True)
class Silent(Agent):
    """An agent that reports nothing, and so keeps every reward."""

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.SCHEDULE, (0, 0.0))

    def __str__(self) -> str:
        return "reports nothing"


@storable
@dataclass(frozen=True)
class ConstantFraction(Agent):
    """An agent that reports the same `fraction` of every reward.

    Raises:
        ValueError: `fraction` is not a number in [0, 1].
    """

    fraction: float
    """The share of each reward that is reported, from 0 to 1."""

    def __post_init__(self) -> None:
        _set(self, fraction=_fraction(self.fraction))

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.SCHEDULE, (0, self.fraction))

    def __str__(self) -> str:
        return f"reports {percent(self.fraction)} of every reward"


@storable
@dataclass(frozen=True)
class Schedule(Agent):
    """An agent that changes its report fraction at the pulls that `steps` lists.

    It is truthful until the first step. For example, `Schedule([(100, 0.5), (300, 0.0)])` reports
    in full on its first 100 pulls, half on the next 200, and nothing after that.

    Raises:
        ValueError: The pulls are not increasing whole numbers from 0 up, or a fraction is not in
            [0, 1].
    """

    steps: Sequence[tuple[int, float]]
    """Pairs of a pull and a fraction. The arm reports that fraction from that pull on, until the
    next step. The arm's own pulls are counted from 0."""

    def __post_init__(self) -> None:
        steps = tuple((_count("a step's pull", pull), _fraction(part)) for pull, part in self.steps)
        pulls = [pull for pull, _ in steps]
        if pulls != sorted(set(pulls)):
            raise ValueError(f"a schedule's pulls must increase, got {pulls}")
        _set(self, steps=steps)

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(
            scripts.SCHEDULE, tuple(number for step in self.steps for number in step)
        )

    def _simpler(self) -> Iterator[Agent]:
        if len(self.steps) == 1 and self.steps[0][0] == 0:
            yield ConstantFraction(self.steps[0][1])
        for position in range(len(self.steps)):
            yield Schedule([*self.steps[:position], *self.steps[position + 1 :]])

    def __str__(self) -> str:
        first = dict(self.steps).get(0, 1.0)
        later = [f"{percent(part)} after {_pulls(pull)}" for pull, part in self.steps if pull]
        return ", then ".join([f"reports {percent(first)}", *later])


@storable
@dataclass(frozen=True)
class RandomFractions(Agent):
    """An agent that reports a fraction which it draws anew from `fractions` at every pull.

    Raises:
        ValueError: `fractions` is not a non-empty list of numbers in [0, 1].
    """

    fractions: Sequence[float] = (1.0, 0.6, 0.4, 0.1, 0.0)
    """The fractions to draw from, each with the same chance."""

    def __post_init__(self) -> None:
        _set(self, fractions=tuple(checks.unit_values("fractions", self.fractions).tolist()))

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.RANDOM, tuple(self.fractions))

    def __str__(self) -> str:
        return f"reports at random {' or '.join(map(percent, self.fractions))}"


@storable
@dataclass(frozen=True)
class HoldMean(Agent):
    """An agent that steers the mean of its reports to a target, and keeps the rest.

    After n pulls, its reported mean is as near to `target + radii·α(n)` as its rewards allow. Here
    α(n) = √(2 ln T / n) is the confidence radius, and T is the horizon.

    Two more terms can bend that curve: `rival_radii·α(m)`, where m is the most pulls that a rival
    has had, and `drift·n/T`.

    Raises:
        ValueError: A setting is of the wrong type, or out of its range.
    """

    target: float
    """The reported mean to aim for, in [0, 1], before the other terms are added."""
    radii: float = 0.0
    """The multiple of the arm's own confidence radius α(n) that is added. It may be negative."""
    after: int = 0
    """The number of pulls for which the arm is truthful before it begins to steer."""
    budget: float | None = None
    """Once the arm steers, it never lets the sum of all its reports pass this. None sets no limit.
    """
    on_credit: bool = False
    """Whether the arm overstates a reward that falls short, while its credit lasts."""
    rival_radii: float = 0.0
    """The multiple of α(m), the confidence radius of the most pulled rival, that is added."""
    drift: float = 0.0
    """How far the target would move over T pulls, at an even pace. It may be negative."""

    def __post_init__(self) -> None:
        if not isinstance(self.on_credit, bool):
            raise ValueError(f"on_credit must be True or False, got {self.on_credit!r}")
        _set(
            self,
            target=checks.real("the target", self.target, 0, 1),
            radii=checks.real("radii", self.radii),
            rival_radii=checks.real("rival_radii", self.rival_radii),
            drift=checks.real("the drift", self.drift),
            after=_count("after", self.after),
            budget=None if self.budget is None else checks.real("the budget", self.budget, 0),
        )

    def _pack(self, game: Game) -> PackedStrategy:
        budget = math.inf if self.budget is None else self.budget
        bends = self.rival_radii, self.drift / game.horizon
        numbers = self.target, self.radii, self.after, budget, *bends
        watchful = bool(self.rival_radii)
        return PackedStrategy(
            scripts.HOLD_MEAN, numbers, overstates=self.on_credit, watchful=watchful
        )

    @property
    def _overstates(self) -> bool:
        return self.on_credit

    def _simpler(self) -> Iterator[Agent]:
        plainer = (
            replace(self, budget=None),
            replace(self, after=0),
            replace(self, drift=0),
            replace(self, radii=self.radii + self.rival_radii, rival_radii=0),
            replace(self, radii=0),
            replace(self, on_credit=False),
        )
        yield from (each for each in plainer if each != self)

    def __str__(self) -> str:
        text = f"holds its reported mean at {self.target:.5g}"
        terms = {
            "α(n)": self.radii,
            "α(most pulls of a rival)": self.rival_radii,
            "n/T": self.drift,
        }
        for term, factor in terms.items():
            if factor:
                text += f" {'plus' if factor > 0 else 'minus'} {abs(factor):.3g}·{term}"
        if self.on_credit:
            text += f" {OVERSTATING}"
        if self.after:
            text = f"is truthful for {_pulls(self.after)}, then {text}"
        if self.budget is not None:
            text += f", until it has reported {self.budget:,.6g} in all"
        return text


@storable
@dataclass(frozen=True)
class TopUp(Agent):
    """An agent that overstates each reward below `level` to that level, while its credit lasts.

    It does so from its pull `after` to just before its pull `until`. It reports all other rewards
    in full, so without credit it is truthful.

    Raises:
        ValueError: `level` is not in [0, 1], `after` is not a whole number from 0 up, or `until` is
            not a whole number from `after` up.
    """

    level: float = 1.0
    """The amount that the arm reports in place of any lower reward."""
    after: int = 0
    """The first pull at which the arm overstates. Its own pulls are counted from 0."""
    until: int | None = None
    """The first pull at which the arm no longer overstates. With None, it goes on to the end."""
    _overstates = True

    def __post_init__(self) -> None:
        _set(self, level=checks.real("the level", self.level, 0, 1))
        _set(self, after=_count("after", self.after))
        if self.until is not None:
            _set(self, until=checks.whole("until", self.until, self.after, checks.MAX_HORIZON))

    def _pack(self, game: Game) -> PackedStrategy:
        until = FOREVER if self.until is None else self.until
        return PackedStrategy(scripts.TOP_UP, (self.level, self.after, until), overstates=True)

    def _simpler(self) -> Iterator[Agent]:
        plainer = replace(self, until=None), replace(self, after=0), replace(self, level=1)
        yield from (each for each in (Truthful(), *plainer) if each != self)

    def __str__(self) -> str:
        text = f"tops its reports up to {self.level:.5g} while its credit lasts"
        if self.after:
            text = f"is truthful for {_pulls(self.after)}, then {text}"
        return text if self.until is None else f"{text}, until it has had {_pulls(self.until)}"


@storable
@dataclass(frozen=True)
class BoundedSavings(Agent):
    """An agent that reports `fraction` until it has saved exactly `limit`, and then is truthful.

    Raises:
        ValueError: `limit` is negative or not finite, or `fraction` is not in [0, 1].
    """

    limit: float
    """The sum of rewards that the arm keeps for itself over the game."""
    fraction: float = 0.0
    """The share of each reward that the arm reports while it is still saving."""

    def __post_init__(self) -> None:
        _set(self, limit=checks.real("the limit", self.limit, 0), fraction=_fraction(self.fraction))

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.BOUNDED, (self.limit, self.fraction))

    def __str__(self) -> str:
        return f"reports {percent(self.fraction)} until it has saved {self.limit:,.6g}, then all"


@storable
@dataclass(frozen=True)
class MarketSharing(Agent):
    """An agent that colludes with its rivals to share the pulls while they report next to nothing.

    It reports the amount `token` when it is behind a rival in pulls, and otherwise nothing. Once a
    rival has led by more than `threshold` pulls, it reports in full for the rest of the game.

    Raises:
        ValueError: `token` is not in [0, 1], or `threshold` is negative or not finite.
    """

    token: float = 0.05
    """The amount, not a fraction, that the arm reports when behind, as far as its reward allows."""
    threshold: float | None = None
    """The largest lead in pulls that the arm tolerates in a rival. None stands for 2√T."""

    def __post_init__(self) -> None:
        _set(self, token=checks.real("the token", self.token, 0, 1))
        if self.threshold is not None:
            _set(self, threshold=checks.real("the threshold", self.threshold, 0))

    def _pack(self, game: Game) -> PackedStrategy:
        threshold = 2 * math.sqrt(game.horizon) if self.threshold is None else self.threshold
        return PackedStrategy(scripts.MARKET, (self.token, threshold))

    def __str__(self) -> str:
        return f"shares the market, reporting {self.token:g} when behind in pulls"


def check_scripted(agent: object) -> None:
    """Raise ValueError unless `agent` is a script, over which a further rule can be laid."""
    if not isinstance(agent, Agent) or not agent._scripted:
        raise ValueError(f"only a scripted agent can be modified, got {agent!r}")


@storable
@dataclass(frozen=True)
class WhenAlone(Agent):
    """An agent that plays as `agent`, but reports `fraction` when it is pulled twice in a row.

    The rule applies to every pull that directly follows one of the arm's own. Under S-SE, that is
    how an arm can tell that it has won.

    Raises:
        ValueError: `agent` is not scripted or has a `WhenAlone` rule already, `fraction` is not in
            [0, 1], or `from_round` is not a whole number from 0 up.
    """

    agent: Agent
    """The scripted agent that decides all other pulls."""
    fraction: float = 1.0
    """The share of the reward that is reported on a pull that directly follows the arm's own."""
    from_round: int = 0
    """The round, counted from 0, from which the rule applies."""

    def __post_init__(self) -> None:
        check_scripted(self.agent)
        inner = self.agent
        while isinstance(inner, WithinHonest):
            inner = inner.agent
        if isinstance(inner, WhenAlone):
            raise ValueError("an agent can have only one WhenAlone rule")
        _set(self, fraction=_fraction(self.fraction))
        _set(self, from_round=_count("from_round", self.from_round))

    def _pack(self, game: Game) -> PackedStrategy:
        strategy = self.agent._pack(game)
        return strategy._replace(alone_from=self.from_round, alone_fraction=self.fraction)

    @property
    def _overstates(self) -> bool:
        return self.agent._overstates

    def _simpler(self) -> Iterator[Agent]:
        yield self.agent
        if self.from_round:
            yield replace(self, from_round=0)
        yield from (replace(self, agent=each) for each in self.agent._simpler())

    def __str__(self) -> str:
        when = f" from round {self.from_round:,} on" if self.from_round else ""
        return f"{self.agent}, but reports {percent(self.fraction)} while pulled alone{when}"


@storable
@dataclass(frozen=True)
class WithinHonest(Agent):
    """An agent that plays as `agent`, but withholds at least as much as honest play would.

    This matters only where the mechanism's honest play reports less than the reward, as it does
    under `s-etc`. At all other pulls, `agent` is free, even to overstate.

    Raises:
        ValueError: `agent` is not a scripted agent.
    """

    agent: Agent
    """The scripted agent whose reports are capped."""

    def __post_init__(self) -> None:
        check_scripted(self.agent)

    def _pack(self, game: Game) -> PackedStrategy:
        return self.agent._pack(game)._replace(within_honest=True)

    @property
    def _overstates(self) -> bool:
        return self.agent._overstates

    def _simpler(self) -> Iterator[Agent]:
        yield self.agent
        yield from map(WithinHonest, self.agent._simpler())

    def __str__(self) -> str:
        if self._overstates:
            return f"{self.agent}, but withholds wherever honest play does"
        return f"{self.agent}, and never more than honest play"
