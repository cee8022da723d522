"""Bringing the arms to rest among the strategies that they know, and those near them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from strategic_bandit_env.agents import Agent, ConstantFraction
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game
from strategic_bandit_env.storage import Json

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

    def to_json(self) -> Json:
        agents = {arm: list(map(to_json, [self.play[arm], *self.former[arm]])) for arm in self.play}
        return {"agents": agents, "idle": dict(self.idle)}

    @classmethod
    def from_json(cls, stored: Json) -> "Position":
        agents = {arm: list(map(from_json, each)) for arm, each in stored["agents"].items()}
        play = {arm: each.pop(0) for arm, each in agents.items()}
        return cls(play, agents, stored["idle"])


def settle(
    game: Game,
    position: Position,
    replies: Mapping[str, Agent],
    tolerances: Mapping[str, float],
    seed: int,
    effort: float,
) -> Position:
    """Take in `replies`, and then better ones nearby, solving the game among them each time."""
    heat, searched = episodes_per_heat(game, effort), 0
    restricted = RestrictedGames(game, seed, _CELL_HEATS * heat)
    for step in range(_MOST_STEPS):
        offers = {} if step else {arm: [agent] for arm, agent in replies.items()}
        idle, own_seed = dict(position.idle), derived_seed(seed, step)
        # Arms that have been at rest are asked only once no other moves.
        for restless in (True, False):
            if not offers:
                arms = [arm for arm in game.names if (position.idle[arm] < _PATIENCE) == restless]
                offers, games = _nearby(game, position, arms, tolerances, own_seed, effort)
                searched, idle = searched + games, idle | {arm: idle[arm] + 1 for arm in arms}
        if not offers:
            return dataclasses.replace(position, idle=idle)
        position = dataclasses.replace(position, idle=idle | dict.fromkeys(offers, 0))
        position = _take_in(position, offers, _grid(game, position.play, heat), restricted)
        if searched + restricted.games > _BUDGET * heat:
            break
    return position


def _take_in(
    position: Position,
    offers: Mapping[str, Sequence[Agent]],
    grid: Mapping[str, Sequence[Agent]],
    restricted: RestrictedGames,
) -> Position:
    """Former strategies stay on offer, or the arms would go round in circles."""
    before, former = position.play, position.former
    choices = {arm: list(members(agent)) for arm, agent in before.items()}
    choosing = [arm for arm in before if position.idle[arm] < _PATIENCE or len(choices[arm]) > 1]
    recalled = _REMEMBERED // max(1, len(choosing) - 1)
    for arm in choosing:
        further = *offers.get(arm, ()), *former[arm][:recalled], *grid.get(arm, ())
        choices[arm] = _distinct(*choices[arm], *further)
    play, given_up = restricted.solve(before, choices), {}
    for arm in play:
        known = _distinct(*members(before[arm]), *offers.get(arm, ()), *former[arm])
        given_up[arm] = [each for each in known if each not in members(play[arm])][:_REMEMBERED]
    return Position(play, given_up, position.idle)


def _distinct(*agents: Agent) -> list[Agent]:
    return list(dict.fromkeys(agents))


def _nearby(
    game: Game,
    position: Position,
    arms: Sequence[str],
    tolerances: Mapping[str, float],
    seed: int,
    effort: float,
) -> tuple[dict[str, list[Agent]], int]:
    """The better replies of those `arms` that have any, and the games that it took to find them."""
    places, games, offers = 2 if len(arms) <= 2 else 1, 0, {}
    ranging = any(len(members(each)) >= _RANGE for each in position.play.values())
    for arm in arms:
        trials = Trials(Matchup.within(game, position.play, seed, arm), effort)
        least = tolerances[arm] * (_MIXED_PRECISION if ranging else _PRECISION)
        if found := better_replies(trials, position.play[arm], position.former[arm], places, least):
            offers[arm] = list(found)
        games += trials.games
    return offers, games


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
