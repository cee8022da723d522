"""Arms that learn by regret matching (Hart and Mas-Colell, 2000) over a library of strategies.

Later iterations weigh more, as in Brown and Sandholm's discounted regret minimisation (2019), and
the latest regret counts twice, as a forecast of the next (Farina, Kroer and Sandholm, 2021).
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.agents.mixture import joint_play, members, mixed
from strategic_bandit_env.game import Agent, Game, Honest, derived_seed
from strategic_bandit_env.support import Floats, Rows, defaults

from ...jobs import Run
from ...judging.judge import Judgement
from ...judging.matchup import Matchup
from ...responses.families import constant_play
from ...responses.tuning import perturbed

_FRACTIONS = 100, 50
"""A library begins with so many constant fractions, in even steps: with all its draws, or fewer."""
_LEVELS = 25
"""An arm with credit has top-ups to so many levels too."""
_DRAWS, _ITERATIONS = 2_048, (16, 256)
"""At effort 1, a round draws all arms' strategies so often, in so few to so many iterations."""
_POWER = 3
"""Iteration t weighs t to this power. With equal weights, the large regrets of the first
iterations would hold an arm away from a smooth peak for thousands more."""
_RESTING = 16
"""A strategy not in use is tried in one iteration of so many, and counts that many times."""
_NEGLIGIBLE = 0.02
"""An average strategy leaves out the members with less than this share of the largest chance."""
_WORTH_ADDING = 0.5
"""The share of its tolerance that a reply must gain. One that only ties would spread by drift."""
_PERTURBATIONS = (-0.06, -0.03, -0.015, -0.005, 0.005, 0.015, 0.03, 0.06)
"""The best reply brings its neighbours, so that arms can adjust to each other within a round."""


@dataclasses.dataclass(frozen=True)
class Matching:
    """Where regret matching stands. For each arm, these have a number for each strategy."""

    regrets: list[list[float]]
    chances: list[list[float]]
    averages: list[list[float]]
    draws: list[list[int]]
    """The strategies that the arms played together in the last round."""


class NoRegretArms:
    """With `afresh`, each round keeps only the arms' last chances, and forgets their regrets."""

    parts_per_round = 1

    def __init__(
        self, game: Game, seed: int, start: Agent, effort: float, *, afresh: bool = False
    ) -> None:
        self._game, self._seed, self._afresh = game, seed, afresh
        # A short game is cheap, so a low effort takes less from it.
        cheapness = max(1.0, math.sqrt(defaults.HORIZON / game.horizon))
        draws = round(_DRAWS * min(effort * cheapness, max(effort, 1)))
        self.steps_per_round = int(np.clip(draws, *_ITERATIONS))
        self._draws = max(1, round(draws / self.steps_per_round))
        steps = _FRACTIONS[draws < _DRAWS]
        shading = [step / steps for step in reversed(range(steps))]
        overstating = [1 + step / _LEVELS for step in range(1, _LEVELS + 1)]
        self._libraries: dict[str, list[Agent]] = {}
        for arm in game.names:
            actions = shading + overstating if game.can_overstate(arm) else shading
            grid = (constant_play(game, each) for each in actions)
            self._libraries[arm] = list(dict.fromkeys([start, Honest(), *grid]))
        blank, first = ([[value] for _ in game.names] for value in (0.0, 1.0))
        self._state = Matching(blank, first, first, [[0] * len(game.names)])

    @property
    def play(self) -> dict[str, Agent]:
        """Each arm's average strategy. They draw from these independently."""
        return {
            arm: _mixture(library, np.array(average))
            for (arm, library), average in zip(
                self._libraries.items(), self._state.averages, strict=True
            )
        }

    @property
    def profiles(self) -> list[dict[str, Agent]]:
        """What they played in the last round."""
        return _profiles(self._libraries, self._state.draws)

    def train(self, run: Run, name: str, number: int) -> None:
        first = 0 if self._afresh else (number - 1) * self.steps_per_round
        iterations = range(first, first + self.steps_per_round)
        seed = derived_seed(self._seed, number)
        how = self._game, self._libraries, self._state, seed, iterations, self._draws
        (self._state,) = run.do({name: functools.partial(_match, *how, run.threads)}).values()

    def meet(self, judgements: Sequence[Judgement]) -> None:
        """Take in the replies that paid. One that exists only in Python cannot join a library."""
        for each in judgements:
            least, library = _WORTH_ADDING * each.tolerance, self._libraries[each.arm]
            paying = (e.agent for e in each.finalists if e.clearly_pays and e.score.gain > least)
            replies = [agent for e in filter(can_save, paying) for agent in members(e)]
            near = (
                agent
                for e in replies[:1]
                for step in _PERTURBATIONS
                for agent in perturbed(e, step)
            )
            library += [agent for agent in dict.fromkeys([*replies, *near]) if agent not in library]


def _match(
    game: Game,
    libraries: dict[str, list[Agent]],
    state: Matching,
    seed: int,
    iterations: range,
    count: int,
    threads: int,
) -> Matching:
    """In each iteration, each arm plays its strategies against `count` draws of the others'."""
    rng, played = np.random.default_rng(seed), list[list[int]]()
    sizes = list(map(len, libraries.values()))
    regrets, chances, averages = (
        [np.pad(row, (0, size - len(row))) for row, size in zip(rows, sizes, strict=True)]
        for rows in (state.regrets, state.chances, state.averages)
    )
    for t in iterations:
        past = (t / (t + 1)) ** _POWER
        draws = np.column_stack([_drawn(each, count, rng) for each in chances]).tolist()
        play, played = joint_play(_profiles(libraries, draws)), played + draws
        for k, (arm, library) in enumerate(libraries.items()):
            awake = (chances[k] > 0) | (t == iterations.start)
            weights = np.where(awake, 1, _RESTING * ((np.arange(sizes[k]) + t) % _RESTING == 0))
            tried, earned = np.flatnonzero(weights), np.zeros(sizes[k])
            matchup = Matchup.within(game, play, seed, arm, threads)
            table = matchup.table([library[each] for each in tried], t * count, count)
            earned[tried] = table.mean(axis=1)
            latest = weights * np.round(earned - chances[k] @ earned, 7)
            regrets[k] = past * regrets[k] + latest
            averages[k] = past * averages[k] + chances[k]
            wanted = (regrets[k] + awake * latest).clip(0)
            chances[k] = wanted / wanted.sum() if wanted.any() else chances[k]
    rows = ([each.tolist() for each in arrays] for arrays in (regrets, chances, averages))
    return Matching(next(rows), next(rows), next(rows), rng.permutation(played).tolist())


def _drawn(chances: Floats, count: int, rng: np.random.Generator) -> Rows:
    """By systematic sampling, which covers a mixture far more evenly than independent draws do."""
    edges = np.cumsum(chances)
    levels = (rng.random() + np.arange(count)) / count * edges[-1]
    return rng.permutation(np.searchsorted(edges[:-1], levels, side="right"))


def _profiles(libraries: dict[str, list[Agent]], draws: list[list[int]]) -> list[dict[str, Agent]]:
    return [
        {arm: libraries[arm][p] for arm, p in zip(libraries, row, strict=True)} for row in draws
    ]


def _mixture(library: list[Agent], weights: Floats) -> Agent:
    kept = np.flatnonzero(weights >= _NEGLIGIBLE * weights.max())
    return mixed({library[each]: float(weights[each] / weights[kept].sum()) for each in kept})
