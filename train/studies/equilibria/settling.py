"""Bringing the arms to rest among the strategies that they know, and those near them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from strategic_bandit_env.agents import Agent, ConstantFraction
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game

from ...judging.matchup import Matchup
from ...responses.nudges import better_replies
from ...responses.trials import Trials, episodes_per_heat
from .restricted import Play, RestrictedGames, is_certain

_BUDGET = 4_000
"""The games of one settling, in heats."""
_CELL_HEATS = 8
_MOST_STEPS = 16
_PATIENCE = 4
"""An arm keeps its former strategies as choices until it has found nothing so many times over."""
_REMEMBERED = 16
_PRECISION, _MIXED_PRECISION = 0.001, 0.4
"""The gain worth taking, in tolerances. Near a smooth peak, a strategy can be far off and lose very
little. But a few points can only come so near to a mixture over a whole range."""
_POLISHED = 0.25
"""Where luck plays a part, finer steps are dear. They end once all gains are within this."""
_FAR, _ROUGH = 10, (1 / 16, 1 / 4)
"""A gain of so many tolerances is first followed up at these shares of the effort."""
_RANGE = 3
"""A mixture of this many strategies may stand for one over a range."""
_FINEST_GRID = 64


@dataclasses.dataclass(frozen=True)
class Position:
    play: Play
    former: Mapping[str, Sequence[Agent]]
    """The strategies that each arm has tried and given up, the latest first."""
    idle: Mapping[str, int]
    """The times in a row that each arm has looked for a better reply in vain."""

    @classmethod
    def start(cls, play: Play) -> "Position":
        return cls(play, dict.fromkeys(play, ()), dict.fromkeys(play, _PATIENCE))

    def is_at_rest(self, arm: str) -> bool:
        return self.idle[arm] >= _PATIENCE


Offers = Mapping[str, Mapping[Agent, float]]
"""For some arms, better replies and what each gains."""
Lull = tuple[float, Position]
"""A play in which the moving arms had come to rest, after the gains that others found in it."""


@dataclasses.dataclass(frozen=True)
class Settled:
    position: Position
    lull: Lull | None
    """The calmest on the way."""


@dataclasses.dataclass(frozen=True)
class Settling:
    game: Game
    tolerances: Mapping[str, float]
    inertia: float
    """The share of its tolerance that an arm must gain, to give up a pure strategy."""
    seed: int
    effort: float
    threads: int

    def settle(self, position: Position, replies: Offers) -> Settled:
        """Take in `replies`, and then better ones nearby, solving the game among them each time.

        Large gains show in few episodes. So from far off, the first steps are rough and cheap.
        """
        mixing = any(len(members(each)) > 1 for each in position.play.values())
        rough = self._largest(replies) > _FAR and not mixing and not self.game.is_certain
        efforts = (share * self.effort for share in (*_ROUGH * rough, 1))
        lulls: list[Lull] = []
        for heat, effort in {episodes_per_heat(self.game, each): each for each in efforts}.items():
            stage = dataclasses.replace(self, seed=derived_seed(self.seed, heat), effort=effort)
            position, replies = stage._steps(position, replies, lulls), {}
        return Settled(position, min(lulls, key=lambda each: each[0], default=None))

    def _largest(self, offers: Offers) -> float:
        """The largest gain on offer, in tolerances."""
        gains = ((arm, max(each.values())) for arm, each in offers.items())
        return max((gain / max(self.tolerances[arm], 1e-9) for arm, gain in gains), default=0.0)

    def _steps(self, position: Position, offers: Offers, lulls: list[Lull]) -> Position:
        game, heat, searched = self.game, episodes_per_heat(self.game, self.effort), 0
        restricted = RestrictedGames(game, self.seed, _CELL_HEATS * heat, self.threads)
        inertia = {arm: self.inertia * each for arm, each in self.tolerances.items()}
        for step in range(_MOST_STEPS):
            idle = dict(position.idle)
            # Arms that have been at rest are asked only once no other moves.
            for resting in (False, True):
                if not offers:
                    arms = [arm for arm in game.names if position.is_at_rest(arm) == resting]
                    offers, games = self._nearby(position, arms, derived_seed(self.seed, step))
                    searched, idle = searched + games, idle | {arm: idle[arm] + 1 for arm in arms}
                    if offers and resting:
                        lulls.append((sum(max(e.values()) for e in offers.values()), position))
            position = dataclasses.replace(position, idle=idle | dict.fromkeys(offers, 0))
            if not offers:
                break
            choices = _choices(position, offers, _grid(game, position.play, heat))
            position = _moved(position, offers, restricted.solve(position.play, choices, inertia))
            polished = step and not game.is_certain and self._largest(offers) < _POLISHED
            if polished or searched + restricted.games > _BUDGET * heat:
                break
            offers = {}
        return position

    def _nearby(self, position: Position, arms: Sequence[str], seed: int) -> tuple[Offers, int]:
        """The better replies of those `arms` that have any, and the games that it took."""
        places, games, offers = 2 if len(arms) <= 2 else 1, 0, {}
        ranging = any(len(members(each)) >= _RANGE for each in position.play.values())
        for arm in arms:
            matchup = Matchup.within(self.game, position.play, seed, arm, self.threads)
            trials, former = Trials(matchup, self.effort), position.former[arm]
            least = self.tolerances[arm] * max(
                _MIXED_PRECISION if ranging else _PRECISION, self.inertia
            )
            if found := better_replies(trials, position.play[arm], former, places, least):
                offers[arm] = found
            games += trials.games
        return offers, games


def _choices(
    position: Position, offers: Offers, grid: Mapping[str, Sequence[Agent]]
) -> dict[str, list[Agent]]:
    """Former strategies stay on offer, or the arms would go round in circles."""
    choices = {arm: list(members(agent)) for arm, agent in position.play.items()}
    choosing = [arm for arm in choices if not position.is_at_rest(arm) or len(choices[arm]) > 1]
    recalled = _REMEMBERED // max(1, len(choosing) - 1)
    for arm in choosing:
        further = *offers.get(arm, ()), *position.former[arm][:recalled], *grid.get(arm, ())
        choices[arm] = _distinct(*choices[arm], *further)
    return choices


def _moved(position: Position, offers: Offers, play: Play) -> Position:
    given_up = {}
    for arm, before in position.play.items():
        known = _distinct(*members(before), *offers.get(arm, ()), *position.former[arm])
        given_up[arm] = [each for each in known if each not in members(play[arm])][:_REMEMBERED]
    return Position(play, given_up, position.idle)


def _distinct(*agents: Agent) -> list[Agent]:
    return list(dict.fromkeys(agents))


def _grid(game: Game, play: Play, heat: int) -> dict[str, list[Agent]]:
    """For arms that mix over a range of fractions, even steps across it, as fine as is cheap."""
    used = {
        arm: [a.fraction for a in members(agent) if isinstance(a, ConstantFraction)]
        for arm, agent in play.items()
    }
    ranging = [arm for arm in game.names if len(used[arm]) >= _RANGE]
    if len(ranging) < 2:
        return {}
    episodes = 1 if is_certain(game, play, *ranging[:2]) else _CELL_HEATS * heat
    cells = _BUDGET * heat / 4 / episodes / math.comb(len(ranging), 2)
    points = min(math.isqrt(int(cells)), _FINEST_GRID)
    fractions = [each for arm in ranging for each in used[arm]]
    margin = 0.1 * np.ptp(fractions)
    steps = np.linspace(max(min(fractions) - margin, 0), min(max(fractions) + margin, 1), points)
    grid: list[Agent] = [ConstantFraction(round(each, 6)) for each in steps.tolist()]
    return dict.fromkeys(ranging, grid)
