"""Play many games at once, on all cores, without stepping an environment."""

from .display import Progress
from .envs.wrappers import game_of
from .game import Ledger, Profile
from .game.agent import warn_of_misfits
from .play import play_games, restartable, spot_check

__all__ = ["Ledger", "simulate"]


@restartable
def simulate(
    env: object,
    agents: Profile | None = None,
    *,
    episodes: int = 1_000,
    seed: int = 0,
    first_episode: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Ledger:
    """Play many games of `env`, and return their accounts. `env` itself is not touched.

    If your mechanism was compiled, a sample of the games is played again in Python. Should one of
    them differ, all the games are played in Python.

    Args:
        env: The game, as an environment from `strategic_bandit_v0`.
        agents: The agent that plays each arm, by the arm's name. An arm that is left out plays
            honestly.
        episodes: The number of games. The limit is 10⁶, and 10⁷ for episodes times arms.
        seed: The seed that selects the games. Episode 0 is the game after `env.reset(seed=seed)`,
            and episode n is the game after n more resets.
        first_episode: The number of the first episode to play.
        threads: The number of threads, on which the result does not depend. The default is one for
            each core.
        progress: A function that is called with the share of the work that is done, from 0 to 1. It
            takes the place of the progress bar.

    Returns:
        A ledger whose arrays have a row for each game.

    Raises:
        ValueError: An argument is out of range, or a wrapper of `env` changes the game.
        MechanismError: Your mechanism raised an exception, or broke a rule of the game.
    """
    game = game_of(env)
    warn_of_misfits(game, agents)
    how = {"episodes": episodes, "seed": seed, "first_episode": first_episode}
    ledger = play_games(game, agents, threads=threads, progress=progress, **how)
    spot_check(game, agents or {}, int(seed), int(first_episode), ledger.revenue)
    return ledger
