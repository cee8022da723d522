"""Mixed and correlated strategies, which play each game as one of several agents."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from strategic_bandit_env.engine import scripts
from strategic_bandit_env.game import Agent, ExternalAgent, Game
from strategic_bandit_env.support import Floats, checks

from .files import storable
from .scripted import ConstantFraction, HoldMean, TopUp, percent

_MOST_LISTED = 3
"""A mixture's description lists about this many of its strategies, and sums up the others."""


@storable
@dataclasses.dataclass(frozen=True)
class Mixture(Agent):
    """A mixed strategy: an agent that plays each whole game as one of `agents`, drawn at random.

    The draw depends only on the seed, the episode and the arm, and no rival sees it.

    Raises:
        ValueError: `agents` is empty or holds anything but scripted agents and policies, or
            `weights` does not have a chance for each agent, with a sum of 1.
    """

    agents: Sequence[Agent]
    """The scripted agents or policies to draw from. None of them may be a mixture itself."""
    weights: Sequence[float] | None = None
    """The chance of each of `agents`. By default, all have the same chance."""
    _scripted = False

    def __post_init__(self) -> None:
        if not isinstance(self.agents, Iterable) or not (agents := tuple(self.agents)):
            raise ValueError(f"a mixture needs a list of agents, got {self.agents!r}")
        for each in agents:
            if not isinstance(each, Agent) or each._members or self._refuses(each):
                raise ValueError(f"only scripted agents and policies can be mixed, got {each!r}")
        given = [1 / len(agents)] * len(agents) if self.weights is None else self.weights
        weights = tuple(checks.unit_values("a mixture's weights", given).tolist())
        if len(weights) != len(agents) or not math.isclose(sum(weights), 1, abs_tol=1e-6):
            raise ValueError(
                f"a mixture of {len(agents)} agents needs as many weights, which add up to 1, "
                f"got {list(weights)}"
            )
        vars(self).update(agents=agents, weights=weights)

    def _refuses(self, member: Agent) -> bool:
        """Return whether `member` decides in Python, which the compiled loop cannot do for it."""
        return isinstance(member, ExternalAgent)

    @property
    def _members(self) -> Sequence[Agent]:
        return self.agents

    @property
    def _overstates(self) -> bool:
        return any(each._overstates for each in self.agents)

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        agents, weights = zip(*members(self).items(), strict=True)
        strategies = [each._pack(game) for each in agents]
        return scripts.PackedStrategy(
            scripts.MIXTURE, list(itertools.accumulate(weights)), members=strategies
        )

    def __str__(self) -> str:
        """List the likeliest strategies. Many that differ mainly in one number count as one."""
        chances = members(self)
        fractions = {a: a.fraction for a in chances if isinstance(a, ConstantFraction)}
        levels = {a: a.level for a in chances if isinstance(a, TopUp) and a == TopUp(a.level)}
        means = {a: a.target for a in chances if isinstance(a, HoldMean) and _is_plain(a)}
        groups: list[tuple[float, str]] = []
        for values, words in ((fractions, _of_fractions), (levels, _of_levels), (means, _of_means)):
            if len(values) > _MOST_LISTED:
                weights = [chances.pop(each) for each in values]
                mean = float(np.average(list(values.values()), weights=weights))
                groups.append((sum(weights), words(sorted(values.values()), mean)))
        parts = [(weight, str(agent)) for agent, weight in chances.items()] + groups
        if len(parts) == 1:
            return parts[0][1]
        parts.sort(key=lambda part: -part[0])
        if len(rest := parts[_MOST_LISTED:]) > 1:
            parts[_MOST_LISTED:] = [(sum(w for w, _ in rest), f"plays in {len(rest)} other ways")]
        return "mixes: " + " ".join(f"[{100 * w:.3g} % of games] {t}." for w, t in parts)[:-1]


class MixtureWithPython(Mixture):
    """A mixture of which one member decides in Python. It has no stored form.

    It arises when a study starts from a user's own function or network, and mixes that with the
    deviations that it finds. A batch asks one agent for each arm, so there can be only one such
    member.
    """

    def _refuses(self, member: Agent) -> bool:
        return isinstance(member, ExternalAgent) and member is not self._in_python


def _of_fractions(values: list[float], mean: float) -> str:
    """Describe a group of `ConstantFraction` agents by their sorted fractions and weighted mean."""
    span = f"from {percent(values[0])} to {percent(values[-1])} and {100 * mean:.1f} % on average"
    return f"reports one of {len(values)} fractions throughout, {span}"


def _of_levels(values: list[float], mean: float) -> str:
    """Describe a group of `TopUp` agents by their sorted levels and the weighted mean of those."""
    span = f"from {values[0]:.3g} to {values[-1]:.3g} and {mean:.3g} on average"
    return f"tops its reports up to one of {len(values)} levels while its credit lasts, {span}"


def _is_plain(agent: HoldMean) -> bool:
    """Return whether `agent` has no budget and uses no credit, so that `_of_means` describes it."""
    return agent.budget is None and not agent.on_credit


def _of_means(values: list[float], mean: float) -> str:
    """Describe a group of `HoldMean` agents by their sorted targets and their weighted mean."""
    span = f"from {values[0]:.4g} to {values[-1]:.4g} and {mean:.4g} on average"
    return f"steers its reported mean to a target in one of {len(values)} ways, the targets {span}"


@dataclasses.dataclass(frozen=True, eq=False)
class Correlated(Agent):
    """One arm's part in a correlated strategy, in which several arms change strategy together.

    Episode n is played by `agents[order[n % len(order)]]`. So arms whose orders have the same
    length switch in step. No arm sees the number of its episode.
    """

    agents: tuple[Agent, ...]
    """The distinct strategies that the arm plays."""
    order: Floats
    """The position in `agents` of each episode's strategy. It repeats once it is used up."""
    _scripted = False

    @property
    def _members(self) -> Sequence[Agent]:
        return self.agents

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        strategies = [each._pack(game) for each in self.agents]
        return scripts.PackedStrategy(scripts.CORRELATED, self.order, members=strategies)

    def __str__(self) -> str:
        return f"plays one of {len(self.agents):,} strategies, in step with the other arms"


def joint_play(profiles: Sequence[Mapping[str, Agent]]) -> dict[str, Agent]:
    """Return one profile that plays each of `profiles` in turn, from one episode to the next.

    The `profiles` are of pure strategies for the same arms, and each gets an equal share of the
    games. An arm whose strategy is the same in all of them just gets that strategy.
    """
    joint: dict[str, Agent] = {}
    for arm in profiles[0]:
        places: dict[Agent, int] = {}
        order = np.array([places.setdefault(each[arm], len(places)) for each in profiles], float)
        joint[arm] = Correlated(tuple(places), order) if len(places) > 1 else profiles[0][arm]
    return joint


def members(agent: Agent) -> dict[Agent, float]:
    """Return the pure strategies that `agent` may play, each with its chance, which is above 0."""
    if not isinstance(agent, Mixture):
        return {agent: 1.0}
    chances: dict[Agent, float] = {}
    for each, weight in zip(agent.agents, agent.weights or (), strict=True):
        if weight:
            chances[each] = chances.get(each, 0.0) + weight
    return chances


def mixed(chances: dict[Agent, float]) -> Agent:
    """Return the agent that plays each strategy with its chance: the reverse of `members`."""
    agents, weights = zip(*chances.items(), strict=True)
    kind = MixtureWithPython if any(each._in_python for each in agents) else Mixture
    return kind(agents, weights) if len(agents) > 1 else agents[0]
