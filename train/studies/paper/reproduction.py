"""The study `reproduce`, which draws the paper's two figures and tests its claims one by one."""

import functools

from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Game, RandomMean
from strategic_bandit_env.mechanisms.registry import mechanism_name
from strategic_bandit_env.play.games import TRACE_POINTS
from strategic_bandit_env.support import checks

from ...jobs import Part, Results, Run, RunOptions
from ...judging.settings import MAX_EFFORT, MIN_EPISODES, PAPER_RUNS
from ...records.paper import Reproduction
from .claims import Claims
from .experiment import experiment, ranked

_ORDER = ("at_the_horizon", "growth", "worst_case", "bounded_savings")
"""The methods of `Claims` that test the claims, in the order in which the report lists them."""


def reproduce(
    env: object = None,
    *,
    episodes: int = PAPER_RUNS,
    seed: int = 0,
    effort: float = 1.0,
    options: RunOptions | None = None,
) -> Results:
    """Run the paper's experiment, and judge each claim as `holds`, `fails` or `undecided`.

    The paper is Ben Yahmed, Calauzènes and Perchet (2024). A bound is judged with the constants
    from its proof. An order of growth is judged by an exponent fitted over a finite range of
    horizons, which is evidence and no proof.

    Args:
        env: An environment with the arms and the horizon, under S-SE. The paper states no means, so
            the default instance is our choice.
        episodes: The number of games behind the two figures. The claims are tested on many more.
        seed: The seed that selects all games.
        effort: A multiplier on the episodes behind the claims.
        options: Where to save, and how many processes to use. By default, nothing is saved.

    Returns:
        Results whose "claims" has each claim with its "verdict" and the "checks" behind it.
        "profiles" has the experiment's regret and utilities for each way of reporting.

    Raises:
        ValueError: A number is out of range, or the paper's claims do not cover the game. They need
            S-SE, no value for pulls, no credit, fixed means, and a single best arm.
        FileExistsError: The folder in `options` is in use, or holds another run.
    """
    game = Game.create() if env is None else game_of(env)
    _check(game)
    # The experiment keeps a ledger for each point of its curves, and all must fit in memory.
    most = checks.MAX_ARM_EPISODES // (TRACE_POINTS * len(game.arms))
    runs = checks.whole("episodes", episodes, MIN_EPISODES, max(most, MIN_EPISODES))
    claims = Claims(
        game, checks.whole("seed", seed, 0), checks.positive("effort", effort, MAX_EFFORT)
    )
    settings = {"game": game.describe(), "seed": claims.seed, "episodes": runs, "effort": effort}
    parts: dict[str, Part] = {name: getattr(claims, name) for name in _ORDER}
    parts["experiment"] = functools.partial(experiment, game, claims.seed, runs)
    with Run("reproduce", settings, len(parts), options or RunOptions(), [game]) as run:
        done = run.do(parts)
        result = Reproduction(
            profiles=done["experiment"],
            claims=[each for name in _ORDER for each in done[name]["claims"]],
            growth=done["growth"]["growth"],
            worst_case=done["worst_case"]["worst_case"],
            warnings=game.warnings(),
        )
        return run.finish(result)


def _check(game: Game) -> None:
    """Raise ValueError unless `game` meets the assumptions of the paper's claims."""
    if mechanism_name(game.mechanism) != "s-se" or game.pull_value:
        raise ValueError("the paper's claims are about s-se with no value for pulls")
    if game.shape.may_overstate:
        raise ValueError("the paper's claims are about debt-free arms, with a credit of 0")
    if any(isinstance(arm, RandomMean) for arm in game.arms):
        raise ValueError("the paper's bounds need fixed means")
    best, second, *_ = (game.arms[arm].mean for arm in ranked(game))
    if best == second:
        raise ValueError("the paper's bounds need one best arm, but the two best means are equal")
