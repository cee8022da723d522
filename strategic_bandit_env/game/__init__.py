"""What a game is. Nothing here plays one.

- `definition`: the arms, the horizon and the mechanism, as a `Game`.
- `shape`: what an arm observes and may do, and how its action becomes a report and a utility.
- `distributions`: where an arm's rewards come from.
- `agent`: what the game needs to know of whoever plays an arm.
- `ledger`: the accounts of games that have been played.
- `episodes`: how games are numbered, and which numbers are set aside for what.
"""

from .agent import (
    Agent,
    Batched,
    ExternalAgent,
    Function,
    Honest,
    Profile,
    as_agent,
    lineup,
    misfits,
    others,
)
from .definition import Game
from .distributions import Bernoulli, Beta, Constant, Distribution, Empirical, RandomMean, Uniform
from .episodes import EVALUATION, SELECTION, derived_seed
from .ledger import Ledger
from .shape import Shape

__all__ = [
    "EVALUATION",
    "SELECTION",
    "Agent",
    "Batched",
    "Bernoulli",
    "Beta",
    "Constant",
    "Distribution",
    "Empirical",
    "ExternalAgent",
    "Function",
    "Game",
    "Honest",
    "Ledger",
    "Profile",
    "RandomMean",
    "Shape",
    "Uniform",
    "as_agent",
    "derived_seed",
    "lineup",
    "misfits",
    "others",
]
