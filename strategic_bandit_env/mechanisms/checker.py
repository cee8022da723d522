"""The check that users can run on their own mechanism."""

from collections.abc import Iterable
from typing import Any

from ..support import defaults


def check_mechanism(
    mechanism: object, means: Iterable[Any] = defaults.MEANS, horizon: int = defaults.HORIZON
) -> None:
    """Check that a mechanism is fit to be audited, by playing a few games with it.

    The mechanism plays against honest, silent and erratic arms, which brings out an arm out of
    range, a bonus that is not finite, or a crash. Replaying those games shows unseeded randomness,
    and state that leaks between games. The command line and the studies run this check by
    themselves.

    Args:
        mechanism: The mechanism, in any form that `strategic_bandit_v0.env` takes.
        means: The arms to try the mechanism with.
        horizon: The number of rounds in each game.

    Raises:
        MechanismError: The mechanism has a fault, which the message names.
        ValueError: The arguments do not describe a valid game.
    """
    # Games are built from mechanisms, so importing these at the top would be circular.
    from ..game import Game
    from ..play.checking import try_out

    try_out(Game.create(means, horizon, mechanism))
