"""The paper's two figures, and its claims one by one."""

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


def reproduce(
    env: object = None,
    *,
    episodes: int = PAPER_RUNS,
    seed: int = 0,
    effort: float = 1.0,
    options: RunOptions | None = None,
) -> Results:
    """Run the paper's experiment, and judge each claim as `holds`, `fails` or `undecided`.

    Args:
        env: The arms and the horizon. The paper states no means, so the default is our choice.
        episodes: The runs behind the two figures. The claims are tested on many more.
        seed: Selects all games.
        effort: Multiplies the episodes behind the claims.
        options: Where to save, and how many processes to use.
    """
    game = Game.create() if env is None else game_of(env)
    _check(game)
    most = checks.MAX_ARM_EPISODES // (TRACE_POINTS * len(game.arms))  # A ledger at each point.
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
    if mechanism_name(game.mechanism) != "s-se" or game.pull_value:
        raise ValueError("the paper's claims are about s-se with no value for pulls")
    if game.shape.may_overstate:
        raise ValueError("the paper's claims are about debt-free arms, with a credit of 0")
    if any(isinstance(arm, RandomMean) for arm in game.arms):
        raise ValueError("the paper's bounds need fixed means")
    best, second, *_ = (game.arms[arm].mean for arm in ranked(game))
    if best == second:
        raise ValueError("the paper's bounds need one best arm, but the two best means are equal")
