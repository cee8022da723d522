"""Mechanisms in plain Python. Each round, the engine calls their compiled step, or asks Python."""

import abc
import math
import numbers
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.jit import Array, Record, call_address, kernel
from ..engine.rules import Rules
from ..engine.state import ASK_MECHANISM, BOOK_FIELDS, DESK_FIELDS, FOREVER, OVER, record
from .base import CompiledMechanism, Hook, MechanismError, blame, checked_bonus
from .global_generators import GlobalGenerators

# What has happened in a game since Python last looked. The last two can come together.
STARTED, REPORTED, ENDED = 1, 2, 4

_FIELDS = (
    ("news", "i8"),
    ("report", "f8"),
    ("intended", "f8"),  # The honest fraction, and the pulls for which it stands.
    ("stands", "i8"),
    ("step", "i8"),  # In a compiled game: the addresses of its code and its state, and its round.
    ("game", "i8"),
    ("rounds", "i8"),
)
DESK, BOOK = record(*DESK_FIELDS, *_FIELDS), record(*BOOK_FIELDS)


@kernel
def _start(desk: Record, book: Array) -> None:
    desk.news, desk.arm = STARTED, ASK_MECHANISM


@kernel
def _record(desk: Record, book: Array, report: float) -> None:
    if desk.step:
        call_address(desk.step, (desk, book, report), None)
    else:
        desk.news, desk.report, desk.arm = REPORTED, report, ASK_MECHANISM


@kernel
def _settle(desk: Record, book: Array) -> None:
    desk.news |= ENDED


@kernel
def _honest(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    return desk.intended, desk.stands


class Mechanism(CompiledMechanism, abc.ABC):
    """The base class of your own mechanism. Each game gets its own copy of the instance.

    Write `start`, `choose` and `record`, and `bonuses` if it pays any. It may also set `stages`,
    `indifferent_stages` and `honest_play`, and override `honest_fraction` and `warnings`.

    Its attributes compile if they are numbers, None, strings or enums as labels; arrays of bool,
    int64 or float64; lists, tuples, dicts, sets, deques, defaultdicts or Counters of these; objects
    of your own classes; or functions. An array of ints must not be replaced by one of floats. A
    generator must go straight into `sum` or the like, and a set into `sorted`, `min` or `max`.
    Where `np.argsort` meets ties, it compiles only with `kind="stable"`.

    These draws of `rng` and `np.random` compile: random, integers, uniform, choice (but not with
    both `p` and `replace=False`), shuffle, permutation, normal, beta, gamma, binomial, multinomial,
    poisson, geometric, exponential, lognormal, laplace, logistic, gumbel, dirichlet, rand, randn
    and randint. So do the common functions of `random`, but not a `Random` object. SciPy draws
    from NumPy's global generator itself, so no other thread should use that during a game.
    """

    stage: str | None = None
    """The stage of the pull that `choose` has just named, one of `stages`. Default: the first."""

    rules = Rules(_record, _start, _settle, honest=_honest)
    desk_fields = _FIELDS
    _library: str | None = None
    """The library whose code plays each round, if that rules out compiling."""
    _slowness = 1
    """Roughly how many rounds of everyday Python one of its rounds costs."""
    _announcements: tuple[tuple[int, float], ...] = ()
    _seeded: Mapping[str, Any] = MappingProxyType({})
    """This game's copies of the global generators that it has seeded, by module."""

    @abc.abstractmethod
    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        """Set up a new game. Draw from `rng`, or from `np.random` or `random`."""

    @abc.abstractmethod
    def choose(self) -> int | None:
        """The arm to pull next, or None to halt the game."""

    @abc.abstractmethod
    def record(self, arm: int, report: float) -> None:
        """Take the report of the arm that was just pulled."""

    def bonuses(self) -> Sequence[float] | None:
        """Each arm's bonus when the game is over, or None to pay nothing."""
        return None

    def honest_fraction(self, arm: int) -> float:
        """What honest play reports in the pull that `choose` has just named."""
        return 1.0

    def announce(self, arm: int, price: float) -> None:
        """Call this to put a price in [0, 1] into one arm's observations."""
        self._announcements = (*self._announcements, (arm, price))

    def _engine_hook(self, arms: int, horizon: int) -> Hook:
        return Interpreter(self, arms, horizon, GlobalGenerators(self))


def started(
    prototype: Mechanism,
    size: tuple[int, int],
    generators: GlobalGenerators,
    own: np.random.Generator,
) -> Mechanism:
    """A game after `start`. Call this within `generators`."""
    game = generators.copied(prototype, own)
    generators.serve(game, own)
    game.start(*size, own)
    return game


class Interpreter:
    """Carries reports to each game's mechanism, and its checked answers back to the engine."""

    def __init__(
        self, prototype: Mechanism, arms: int, horizon: int, generators: GlobalGenerators
    ) -> None:
        self._prototype, self._arms, self._horizon = prototype, arms, horizon
        self._globals = generators
        self._name = type(prototype).__name__
        self._stages = {None: 0} | {name: index for index, name in enumerate(prototype.stages)}
        self._always_truthful = type(prototype).honest_fraction is Mechanism.honest_fraction
        self._games: dict[int, Mechanism] = {}
        self._generators: dict[int, np.random.Generator] = {}
        self._pulled: dict[int, int] = {}
        self._views: list[Any] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_views": []}

    def __call__(
        self, turns: NDArray[np.int64], desks: NDArray[np.void], books: NDArray[np.void]
    ) -> bool:
        if not self._globals.needed or not desks["news"].any():
            return self._step_games(desks, books)
        with self._globals:
            return self._step_games(desks, books)

    def _step_games(self, desks: NDArray[np.void], books: NDArray[np.void]) -> bool:
        if not self._views:  # A memoryview reads and writes one number several times faster.
            self._views = [desks[name].data for name in ("news", "report", "arm", "stage")]
        all_news, reports, next_arms, stages = self._views
        going, serving = False, self._globals.needed
        try:
            for row, news in enumerate(all_news):
                if not news:
                    continue
                all_news[row] = 0
                if news == STARTED:
                    own = self._generators[row] = np.random.default_rng(desks["key"][row])
                    size = self._arms, self._horizon
                    game = self._games[row] = started(self._prototype, size, self._globals, own)
                    self._open(desks, row)
                else:
                    game = self._games[row]
                    if serving:
                        self._globals.serve(game, self._generators[row])
                    if news & REPORTED:
                        game.record(self._pulled[row], reports[row])
                if news & ENDED:
                    books["bonus"][row] = self._bonuses(game)
                    continue
                arm = game.choose()
                if type(arm) is not int or not 0 <= arm < self._arms:
                    arm = OVER if arm is None else self._arm(arm, "chose")
                next_arms[row] = self._pulled[row] = arm
                if game.stage is not None:
                    stages[row] = self._stage(game.stage)
                if not self._always_truthful and arm != OVER:
                    desks["intended"][row] = self._unit(
                        game.honest_fraction(arm), "honest fraction"
                    )
                if game._announcements:
                    self._announce(game, books[row])
                going = True
        except (MechanismError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise blame(self._prototype, error) from error
        return going

    def fork(
        self, rows: NDArray[np.int64], desks: Any, new_desks: Any, new_books: Any
    ) -> "Interpreter":
        """A hook for copies of the games in `rows`, whose records are already copied."""
        twin = Interpreter(self._prototype, self._arms, self._horizon, self._globals)
        for new, row in enumerate(rows.tolist()):
            twin._games[new], twin._generators[new] = self._globals.copied(self.game(row))
            twin._pulled[new] = self._pulled[row]
        return twin

    def game(self, row: int) -> tuple[Mechanism, np.random.Generator]:
        return self._games[row], self._generators[row]

    def _open(self, desks: NDArray[np.void], rows: Any) -> None:
        desks["intended"][rows], desks["stands"][rows] = (
            1.0,
            FOREVER if self._always_truthful else 1,
        )

    def _arm(self, arm: Any, verb: str) -> int:
        if not isinstance(arm, numbers.Integral) or not 0 <= int(arm) < self._arms:
            raise MechanismError(
                f"{self._name} {verb} the arm {arm!r}, "
                f"but an arm is a whole number from 0 to {self._arms - 1}"
            )
        return int(arm)

    def _stage(self, name: str) -> int:
        if name not in self._stages:
            raise MechanismError(f"{self._name} is in the stage {name!r}, not among its stages")
        return self._stages[name]

    def _unit(self, value: Any, what: str) -> float:
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise MechanismError(f"{self._name} gave the {what} {value!r}, outside [0, 1]")
        return float(value)

    def _announce(self, game: Mechanism, book: NDArray[np.void]) -> None:
        for arm, price in game._announcements:
            entry = book[self._arm(arm, "announced to")]
            entry["announced"], entry["price"] = True, self._unit(price, "price")
        game._announcements = ()

    def _bonuses(self, game: Mechanism) -> list[float]:
        bonuses: Any = game.bonuses()
        if bonuses is None:
            return [0.0] * self._arms
        usual = type(bonuses) is list and all(isinstance(each, float) for each in bonuses)
        if usual and len(bonuses) == self._arms and all(map(math.isfinite, bonuses)):
            return list(bonuses)
        if isinstance(bonuses, dict) or np.shape(bonuses) != (self._arms,):
            raise MechanismError(
                f"{self._name}.bonuses must return a list of {self._arms} numbers, got {bonuses!r}"
            )
        return [checked_bonus(game, arm, bonus) for arm, bonus in enumerate(bonuses)]
