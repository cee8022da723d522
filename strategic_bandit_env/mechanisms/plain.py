"""The base class of mechanisms in plain Python, and the interpreter that runs them uncompiled.

The engine can call only kernels, which are functions compiled by numba. So every plain mechanism
shares the four small kernels below. If the mechanism has been compiled, they pass each report to
its compiled step. Otherwise they leave *news* on the desk (the mechanism's record for one game) and
stop that game, until the `Interpreter` has called the mechanism's methods in Python.
"""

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

# The bits of `desk.news`, which says what has happened in a game since Python last attended to it.
STARTED = 1  # The game is new.
REPORTED = 2  # An arm has made the report that is in `desk.report`.
ENDED = 4  # The game is over. This bit can be set together with REPORTED.

_FIELDS = (
    ("news", "i8"),
    ("report", "f8"),  # The latest report, which Python has yet to pass to the mechanism.
    ("intended", "f8"),  # The fraction that honest play reports in the next pull.
    ("stands", "i8"),  # The number of pulls for which that fraction stays valid.
    ("step", "i8"),  # The address of the compiled step, or 0 if the game runs in Python.
    ("game", "i8"),  # The address of a compiled game's state.
    ("rounds", "i8"),  # The number of rounds that a compiled game has played.
)
# The record types of a plain mechanism's desk, and of an arm's entry in its book.
DESK, BOOK = record(*DESK_FIELDS, *_FIELDS), record(*BOOK_FIELDS)


@kernel
def _start(desk: Record, book: Array) -> None:
    """Stop a new game at once, so that the hook can set the mechanism up and choose an arm."""
    desk.news, desk.arm = STARTED, ASK_MECHANISM


@kernel
def _record(desk: Record, book: Array, report: float) -> None:
    """Pass `report` to the compiled step, or else leave it on the desk and stop for Python."""
    if desk.step:
        call_address(desk.step, (desk, book, report), None)
    else:
        desk.news, desk.report, desk.arm = REPORTED, report, ASK_MECHANISM


@kernel
def _settle(desk: Record, book: Array) -> None:
    """Mark the game as over, so that the hook asks the mechanism for its bonuses."""
    desk.news |= ENDED


@kernel
def _honest(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    """Return the fraction that honest play reports now, and for how many pulls that is valid."""
    return desk.intended, desk.stands


class Mechanism(CompiledMechanism, abc.ABC):
    """The base class of your own mechanism. Each game gets its own copy of the instance.

    Write `start`, `choose` and `record`, and also `bonuses` if the mechanism pays any. A subclass
    may also set `stages`, `indifferent_stages` and `honest_play`, and override `honest_fraction`
    and `warnings`.

    The mechanism is compiled where that is possible, and otherwise runs in Python. Its attributes
    compile if they are numbers, None, strings or enums used as labels; arrays of bool, int64 or
    float64; lists, tuples, dicts, sets, deques, defaultdicts or Counters of such values; objects of
    your own classes; or functions. An array of ints must not be replaced by an array of floats. A
    generator expression must go straight into `sum` or the like, and a set into `sorted`, `min` or
    `max`. Where `np.argsort` meets ties, it compiles only with `kind="stable"`.

    The following draws of `rng` and `np.random` compile: random, integers, uniform, choice (but not
    with both `p` and `replace=False`), shuffle, permutation, normal, beta, gamma, binomial,
    multinomial, poisson, geometric, exponential, lognormal, laplace, logistic, gumbel, dirichlet,
    rand, randn and randint. The common functions of the `random` module compile too, but a `Random`
    object does not. SciPy draws from NumPy's global generator itself, so no other thread should use
    that generator during a game.
    """

    stage: str | None = None
    """The stage of the pull that `choose` has just named, which must be one of `stages`.

    A game is in the first of `stages` until the mechanism sets this attribute.
    """

    rules = Rules(_record, _start, _settle, honest=_honest)
    desk_fields = _FIELDS
    _library: str | None = None
    """The name of the library whose code plays each round, if that rules out compiling."""
    _slowness = 1
    """The rough cost of a round, as a multiple of the cost of a round of everyday Python."""
    _announcements: tuple[tuple[int, float], ...] = ()
    """The (arm, price) pairs that have been announced, but not yet written to the book."""
    _seeded: Mapping[str, Any] = MappingProxyType({})
    """This game's private copies of the global generators that it has seeded, by module name."""

    @abc.abstractmethod
    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        """Set up the state of a new game.

        Args:
            arms: The number of arms.
            horizon: The number of rounds.
            rng: The game's random generator. Draw from it, or from `np.random` or `random`.
        """

    @abc.abstractmethod
    def choose(self) -> int | None:
        """Choose the arm to pull next.

        Returns:
            The index of the arm, or None to halt the game.
        """

    @abc.abstractmethod
    def record(self, arm: int, report: float) -> None:
        """Take the report of the arm that was just pulled.

        Args:
            arm: The index of that arm.
            report: The amount that the arm reported. A mechanism never sees the reward itself.
        """

    def bonuses(self) -> Sequence[float] | None:
        """Compute the bonuses when the game is over.

        Returns:
            A finite number for each arm, or None to pay nothing, which is the default.
        """
        return None

    def honest_fraction(self, arm: int) -> float:
        """Say what honest play reports in the pull that `choose` has just named.

        Args:
            arm: The index of the arm that is about to be pulled.

        Returns:
            The fraction of the reward to report, in [0, 1]. The default is 1.
        """
        return 1.0

    def announce(self, arm: int, price: float) -> None:
        """Put a price into one arm's observations. Call this from your own methods.

        Args:
            arm: The index of the arm that is told the price.
            price: A number in [0, 1].
        """
        self._announcements = (*self._announcements, (arm, price))

    def _engine_hook(self, arms: int, horizon: int) -> Hook:
        return Interpreter(self, arms, horizon, GlobalGenerators(self))


def started(
    prototype: Mechanism,
    size: tuple[int, int],
    generators: GlobalGenerators,
    own: np.random.Generator,
) -> Mechanism:
    """Return a copy of a mechanism that has been started for a new game.

    Call this within the context `generators`.

    Args:
        prototype: The user's instance, which is left unchanged.
        size: The number of arms and the horizon.
        generators: The context that redirects the mechanism's draws from the global generators.
        own: The new game's random generator.
    """
    game = generators.copied(prototype, own)
    generators.serve(game, own)
    game.start(*size, own)
    return game


class Interpreter:
    """The `Hook` that runs a plain mechanism in Python, for one batch of games.

    It keeps a copy of the mechanism for each game, by the game's row in the batch. It carries each
    report to that copy, checks the copy's answers, and writes them to the desk and the book.

    Args:
        prototype: The user's instance, of which each game gets a copy.
        arms: The number of arms.
        horizon: The number of rounds.
        generators: The context that redirects the mechanism's draws from the global generators.
    """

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
        """Leave out the memoryviews, which cannot be pickled and are made again when needed."""
        return {**vars(self), "_views": []}

    def __call__(
        self, turns: NDArray[np.int64], desks: NDArray[np.void], books: NDArray[np.void]
    ) -> bool:
        """Attend to every game that has news, and return whether any of them can go on."""
        if not self._globals.needed or not desks["news"].any():
            return self._step_games(desks, books)
        with self._globals:
            return self._step_games(desks, books)

    def _step_games(self, desks: NDArray[np.void], books: NDArray[np.void]) -> bool:
        """Call the mechanism's methods for every game that has news on its desk.

        A new game is started, and a waiting report is recorded. A game that has ended then gets its
        bonuses. Any other game gets its next arm, with the stage, the honest fraction and the
        announced prices for that pull.

        Returns:
            Whether any game was given a next arm or told to halt, so that the loop must run again.

        Raises:
            MechanismError: The mechanism raised an exception, or gave an invalid answer.
        """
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
        """Return a hook for copies of some games, whose desks and books are already copied.

        Args:
            rows: The rows of the games to copy. Game i of the new batch is a copy of `rows[i]`.
            desks: The desks of this batch. Only a compiled mechanism's hook needs the records.
            new_desks: The desks of the new batch.
            new_books: The books of the new batch.
        """
        twin = Interpreter(self._prototype, self._arms, self._horizon, self._globals)
        for new, row in enumerate(rows.tolist()):
            twin._games[new], twin._generators[new] = self._globals.copied(self.game(row))
            twin._pulled[new] = self._pulled[row]
        return twin

    def game(self, row: int) -> tuple[Mechanism, np.random.Generator]:
        """Return the copy of the mechanism that plays the game in `row`, and its generator."""
        return self._games[row], self._generators[row]

    def _open(self, desks: NDArray[np.void], rows: Any) -> None:
        """Make full reporting the honest play of the new games in `rows`.

        That fraction is valid for the whole game, unless the mechanism overrides `honest_fraction`.
        In that case an honest arm has to ask again at every pull.
        """
        desks["intended"][rows], desks["stands"][rows] = (
            1.0,
            FOREVER if self._always_truthful else 1,
        )

    def _arm(self, arm: Any, verb: str) -> int:
        """Return `arm` as a valid index, or raise an error in which `verb` says how it was used."""
        if not isinstance(arm, numbers.Integral) or not 0 <= int(arm) < self._arms:
            raise MechanismError(
                f"{self._name} {verb} the arm {arm!r}, "
                f"but an arm is a whole number from 0 to {self._arms - 1}"
            )
        return int(arm)

    def _stage(self, name: str) -> int:
        """Return the index of the stage called `name`, or raise MechanismError if there is none."""
        if name not in self._stages:
            raise MechanismError(f"{self._name} is in the stage {name!r}, not among its stages")
        return self._stages[name]

    def _unit(self, value: Any, what: str) -> float:
        """Return `value` as a float in [0, 1], or raise a MechanismError that calls it `what`."""
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise MechanismError(f"{self._name} gave the {what} {value!r}, outside [0, 1]")
        return float(value)

    def _announce(self, game: Mechanism, book: NDArray[np.void]) -> None:
        """Move the prices that `game` has announced into its `book`, where the arms see them."""
        for arm, price in game._announcements:
            entry = book[self._arm(arm, "announced to")]
            entry["announced"], entry["price"] = True, self._unit(price, "price")
        game._announcements = ()

    def _bonuses(self, game: Mechanism) -> list[float]:
        """Ask a finished `game` for its bonuses, and check that each arm gets a finite number."""
        bonuses: Any = game.bonuses()
        if bonuses is None:
            return [0.0] * self._arms
        # A list of floats is the usual answer, and can be checked much faster than other kinds.
        usual = type(bonuses) is list and all(isinstance(each, float) for each in bonuses)
        if usual and len(bonuses) == self._arms and all(map(math.isfinite, bonuses)):
            return list(bonuses)
        if isinstance(bonuses, dict) or np.shape(bonuses) != (self._arms,):
            raise MechanismError(
                f"{self._name}.bonuses must return a list of {self._arms} numbers, got {bonuses!r}"
            )
        return [checked_bonus(game, arm, bonus) for arm, bonus in enumerate(bonuses)]
