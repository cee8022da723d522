"""Arms that learn by regret matching (Hart and Mas-Colell, 2000) over a library of strategies.

An arm's *library* is the list of strategies that it chooses among. Its *regret* for a strategy is
what it would have gained by always playing that one. It draws each strategy with a chance in
proportion to the positive part of that regret. One round of training has many such iterations.

Later iterations weigh more, as in Brown and Sandholm's discounted regret minimisation (2019), and
the latest regret counts twice, as a forecast of the next (Farina, Kroer and Sandholm, 2021).
"""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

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

_FRACTIONS = 100
"""A library begins with so many constant fractions, in even steps."""
_FEWER_FRACTIONS = 50
"""The number of those fractions if a low effort leaves a round with fewer draws than usual."""
_LEVELS = 25
"""The library of an arm with credit also begins with top-ups to so many levels."""
_DRAWS = 2_048
"""The number of profiles that are drawn in one round, at an effort of 1."""
_ITERATIONS = 16, 256
"""The fewest and the most iterations over which the draws of a round are spread."""
_POWER = 3
"""The weight of iteration t is t to this power.

With equal weights, the large regrets of the first iterations would hold an arm away from a smooth
peak for thousands more.
"""
_RESTING = 16
"""A strategy with no chance is tried in only one iteration of so many, which counts that often."""
_NEGLIGIBLE = 0.02
"""An average strategy leaves out the members with less than this share of the largest chance."""
_WORTH_ADDING = 0.5
"""The share of its arm's tolerance that a deviation must gain to join the library.

A deviation that only ties with the arm's strategy would spread by drift.
"""
_PERTURBATIONS = (-0.06, -0.03, -0.015, -0.005, 0.005, 0.015, 0.03, 0.06)
"""The steps by which the numbers of the best new deviation are moved, to make its neighbours.

These join the library too, so that the arms can adjust to each other within a round.
"""


@dataclasses.dataclass(frozen=True)
class Matching:
    """The state of regret matching between two rounds.

    The first three fields have a list for each arm, with a number for each strategy in its library.
    Strategies that have joined the library since the last round have no number yet.
    """

    regrets: list[list[float]]
    """The discounted sum of what each strategy would have gained over the arm's own mixture."""
    chances: list[list[float]]
    """The chance with which the arm draws each strategy in the next iteration."""
    averages: list[list[float]]
    """The discounted sum of each strategy's past chances, which weights the average strategy."""
    draws: list[list[int]]
    """The profiles played in the last round, shuffled. Each has a library position for each arm."""


class NoRegretArms:
    """All arms of a game as learners that use regret matching.

    `PPOArms` has the same methods, so `selfplay` can use either.

    Args:
        game: The game.
        seed: The seed of all games and draws.
        start: The strategy that each arm plays at first. A mixture's members join its library.
        effort: A multiplier on the number of profiles that are drawn in a round.
        afresh: Whether each round keeps only the arms' last chances, and forgets their regrets and
            averages.

    Attributes:
        steps_per_round: The number of iterations in one round.
        parts_per_round: The number of parts that `train` gives the run.
    """

    parts_per_round = 1

    def __init__(
        self,
        game: Game,
        seed: int,
        start: Mapping[str, Agent],
        effort: float,
        *,
        afresh: bool = False,
    ) -> None:
        self._game, self._seed, self._afresh = game, seed, afresh
        # A short game is cheap, so a low effort takes less from it.
        cheapness = max(1.0, math.sqrt(defaults.HORIZON / game.horizon))
        draws = round(_DRAWS * min(effort * cheapness, max(effort, 1)))
        self.steps_per_round = int(np.clip(draws, *_ITERATIONS))
        self._draws = max(1, round(draws / self.steps_per_round))
        steps = _FEWER_FRACTIONS if draws < _DRAWS else _FRACTIONS
        shading = [step / steps for step in reversed(range(steps))]
        overstating = [1 + step / _LEVELS for step in range(1, _LEVELS + 1)]
        self._libraries: dict[str, list[Agent]] = {}
        for arm in game.names:
            actions = shading + overstating if game.can_overstate(arm) else shading
            grid = (constant_play(game, each) for each in actions)
            self._libraries[arm] = list(dict.fromkeys([*members(start[arm]), Honest(), *grid]))
        blank = [[0.0] for _ in game.names]
        first = [list(members(start[arm]).values()) for arm in game.names]
        self._state = Matching(blank, first, first, [[0] * len(game.names)])

    @property
    def profile(self) -> dict[str, Agent]:
        """Each arm's average strategy, as a mixture. The arms draw from these independently."""
        return {
            arm: _mixture(library, np.array(average))
            for (arm, library), average in zip(
                self._libraries.items(), self._state.averages, strict=True
            )
        }

    @property
    def profiles(self) -> list[dict[str, Agent]]:
        """The profiles of pure strategies that the arms drew and played in the last round."""
        return _profiles(self._libraries, self._state.draws)

    def train(self, run: Run, name: str, number: int) -> None:
        """Play the iterations of round `number`, counted from 1, as the part `name` of `run`."""
        first = 0 if self._afresh else (number - 1) * self.steps_per_round
        iterations = range(first, first + self.steps_per_round)
        seed = derived_seed(self._seed, number)
        how = self._game, self._libraries, self._state, seed, iterations, self._draws
        (self._state,) = run.do({name: functools.partial(_match, *how, run.threads)}).values()

    def meet(self, judgements: Sequence[Judgement]) -> None:
        """Add the deviations that paid in `judgements` to the arms' libraries.

        The best one brings slightly changed copies of itself along. An agent that has no JSON form,
        such as a user's function, cannot join a library.
        """
        for each in judgements:
            least, library = _WORTH_ADDING * each.tolerance, self._libraries[each.arm]
            paying = (e.agent for e in each.finalists if e.clearly_pays and e.score.gain > least)
            joining = [agent for e in filter(can_save, paying) for agent in members(e)]
            near = (
                agent
                for e in joining[:1]
                for step in _PERTURBATIONS
                for agent in perturbed(e, step)
            )
            library += [agent for agent in dict.fromkeys([*joining, *near]) if agent not in library]


def _match(
    game: Game,
    libraries: dict[str, list[Agent]],
    state: Matching,
    seed: int,
    iterations: range,
    count: int,
    threads: int,
) -> Matching:
    """Play one round of regret matching.

    In each iteration, some profiles are drawn from the arms' present chances. Each arm tries its
    strategies against the others' part of those profiles, adds what each would have gained to its
    regrets, and sets its chances in proportion to the positive regrets.

    Args:
        game: The game.
        libraries: Each arm's strategies, by the arm's name.
        state: Where the last round ended.
        seed: The seed of this round's games and draws.
        iterations: The numbers of this round's iterations, which set their weights. Iteration 0
            discards all earlier regrets and averages.
        count: The number of profiles that are drawn in each iteration. Each gets one game.
        threads: The number of threads in which to play.

    Returns:
        The state after the round.
    """
    rng, played = np.random.default_rng(seed), list[list[int]]()
    sizes = list(map(len, libraries.values()))
    regrets, chances, averages = (
        [np.pad(row, (0, size - len(row))) for row, size in zip(rows, sizes, strict=True)]
        for rows in (state.regrets, state.chances, state.averages)
    )
    for t in iterations:
        past = (t / (t + 1)) ** _POWER
        draws = np.column_stack([_drawn(each, count, rng) for each in chances]).tolist()
        profile, played = joint_play(_profiles(libraries, draws)), played + draws
        for k, (arm, library) in enumerate(libraries.items()):
            # Strategies with no chance rest, except in a round's first iteration. They take turns
            # to be tried, and their regret is then scaled up for the iterations that they missed.
            awake = (chances[k] > 0) | (t == iterations.start)
            weights = np.where(awake, 1, _RESTING * ((np.arange(sizes[k]) + t) % _RESTING == 0))
            tried, earned = np.flatnonzero(weights), np.zeros(sizes[k])
            matchup = Matchup.within(game, profile, seed, arm, threads)
            table = matchup.table([library[each] for each in tried], t * count, count)
            earned[tried] = table.mean(axis=1)
            latest = weights * np.round(earned - chances[k] @ earned, 7)
            regrets[k] = past * regrets[k] + latest
            averages[k] = past * averages[k] + chances[k]
            # The latest regret is added once more, as a forecast of the next.
            wanted = (regrets[k] + awake * latest).clip(0)
            chances[k] = wanted / wanted.sum() if wanted.any() else chances[k]
    rows = ([each.tolist() for each in arrays] for arrays in (regrets, chances, averages))
    return Matching(next(rows), next(rows), next(rows), rng.permutation(played).tolist())


def _drawn(chances: Floats, count: int, rng: np.random.Generator) -> Rows:
    """Draw `count` positions in a library with these `chances`, and return them in random order.

    This uses systematic sampling, which takes evenly spaced quantiles after one random offset. That
    covers a mixture far more evenly than independent draws do.
    """
    edges = np.cumsum(chances)
    levels = (rng.random() + np.arange(count)) / count * edges[-1]
    return rng.permutation(np.searchsorted(edges[:-1], levels, side="right"))


def drawn_profiles(profile: Mapping[str, Agent], count: int) -> list[dict[str, Agent]]:
    """Return `count` profiles of pure strategies, drawn from the mixtures of `profile`."""
    rng, chances = np.random.default_rng(0), {arm: members(each) for arm, each in profile.items()}
    draws = [_drawn(np.array(list(each.values())), count, rng) for each in chances.values()]
    return _profiles(
        {arm: list(each) for arm, each in chances.items()}, np.transpose(draws).tolist()
    )


def _profiles(libraries: dict[str, list[Agent]], draws: list[list[int]]) -> list[dict[str, Agent]]:
    """Turn each of the `draws`, which has a position in each arm's library, into a profile."""
    return [
        {arm: libraries[arm][p] for arm, p in zip(libraries, row, strict=True)} for row in draws
    ]


def _mixture(library: list[Agent], weights: Floats) -> Agent:
    """Return the agent that plays the strategies of `library` in proportion to their `weights`.

    Strategies of negligible weight are left out.
    """
    kept = np.flatnonzero(weights >= _NEGLIGIBLE * weights.max())
    return mixed({library[each]: float(weights[each] / weights[kept].sum()) for each in kept})
