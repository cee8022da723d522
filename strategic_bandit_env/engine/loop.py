"""The game itself: pull, draw, report and record, around any mechanism's kernels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from . import streams
from .jit import Array, EntryPoint, Record, kernel, rare_kernel
from .observation import observe
from .scripts import EXTERNAL, WHILE_ALONE, decide
from .sources import BERNOULLI, bernoulli, draw
from .state import FOREVER, NEW, OVER, PAUSED


@kernel
def _nothing(desk: Record, book: Array) -> None:
    pass


@kernel
def _never_halt(desk: Record, report: float) -> bool:
    return True


@kernel
def _report_in_full(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    return 1.0, FOREVER


class Rules(NamedTuple):
    """A mechanism's kernels. Apart from `honest`, which speaks for an arm, none sees a reward."""

    record: Callable[[Record, Array, float], None]
    """Take the report of `desk.arm`, then choose the next arm by setting `desk.arm`."""
    start: Callable[[Record, Array], None] = _nothing
    """Prepare a new game. `desk.arm` is 0 unless this changes it."""
    settle: Callable[[Record, Array], None] = _nothing
    """Write each arm's bonus when the game is over."""
    watch: Callable[[Record, float], bool] = _never_halt
    """Take a report while `desk.committed` is set, and return False to halt the game."""
    honest: Callable[[Record, Array, float], tuple[float, int]] = _report_in_full
    """The intended fraction for `desk.arm`, and the number of its pulls for which that stands."""


class Engine(NamedTuple):
    """The entry points compiled for one mechanism."""

    advance: EntryPoint
    ask_script: EntryPoint
    observe_arm: EntryPoint


@rare_kernel
def _deal(game: Record, accounts: Array, desk: Record, sources: Array) -> None:
    """Give a new game its random streams and its arms their means."""
    key = streams.episode_key(game.seed, game.episode)
    desk.key = streams.branch(key, streams.MECHANISM)
    for arm in range(len(accounts)):
        account, source = accounts[arm], sources[arm]
        account.key = streams.branch(streams.branch(key, streams.REWARDS), arm)
        account.strategy_key = streams.branch(streams.branch(key, streams.STRATEGIES), arm)
        if source.kind == BERNOULLI:
            level = streams.uniform(streams.branch(key, streams.MEANS), arm)
            account.mean = source.a + (source.b - source.a) * level


@functools.cache
def engine_for(rules: Rules) -> Engine:
    """Specialise the loop to one mechanism, so that its kernels are inlined."""
    record, start, settle, watch, honest = rules

    def advance(
        games: Array,
        all_accounts: Array,
        desks: Array,
        books: Array,
        sources: Array,
        seats: Array,
        pool: Array,
        until: int,
    ) -> None:
        """Play each game until it ends, reaches round `until`, or needs an answer from Python.

        A game that waits on an arm goes on once its answer is no longer negative.
        """
        for row in range(len(games)):
            game, accounts, desk, book = games[row], all_accounts[row], desks[row], books[row]
            if game.turn == OVER:
                continue
            if game.turn == NEW:
                _deal(game, accounts, desk, sources)
                start(desk, book)
            elif game.turn >= 0:
                if game.answer < 0.0:
                    continue
                accounts[game.turn].fraction = game.answer
                accounts[game.turn].held = seats[game.turn].hold
            game.turn, game.answer = PAUSED, -1.0

            now = game.round
            while now < until and desk.arm >= 0:
                arm, stage = desk.arm, desk.stage
                account, source = accounts[arm], sources[arm]
                key, mean, pulls = account.key, account.mean, account.pulls
                reward = draw(source, pool, key, mean, pulls)
                if account.held <= 0:
                    game.round, game.turn, game.reward = now, arm, reward
                    if seats[arm].kind == EXTERNAL:
                        observe(game, accounts, arm, book[arm], game.observation)
                        break
                    account.fraction, account.held = decide(
                        seats[arm], pool, game, accounts, book[arm], honest(desk, book, reward)
                    )
                    game.turn = PAUSED
                fraction, count = account.fraction, 1
                rewards = account.rewards[stage] + reward
                reports = account.reports[stage] + fraction * reward
                if not desk.committed:
                    record(desk, book, fraction * reward)
                else:
                    # One arm and one fraction: the whole stretch is played in registers.
                    held = FOREVER if account.held == WHILE_ALONE else account.held
                    stretch, coin = min(held, until - now), source.kind == BERNOULLI
                    going = watch(desk, fraction * reward)
                    while coin and going and count < stretch:
                        reward = bernoulli(key, mean, pulls + count)
                        rewards += reward
                        reports += fraction * reward
                        count += 1
                        going = watch(desk, fraction * reward)
                    if not going:
                        desk.arm = OVER
                now += count
                account.rewards[stage], account.reports[stage] = rewards, reports
                account.pulls, account.last_round = pulls + count, now
                account.held -= count

            game.round = now
            if now == game.horizon or desk.arm == OVER:
                game.turn = OVER
                settle(desk, book)
            elif desk.arm < 0:
                game.turn = desk.arm

    def ask_script(
        games: Array, accounts: Array, desks: Array, books: Array, seats: Array, pool: Array
    ) -> float:
        """What the first seat would report in place of the arm that the first game waits on."""
        game, book = games[0], books[0]
        intended = honest(desks[0], book, game.reward)
        return decide(seats[0], pool, game, accounts[0], book[game.turn], intended)[0]

    def observe_arm(games: Array, accounts: Array, books: Array, arm: int, out: Array) -> None:
        for row in range(len(games)):
            observe(games[row], accounts[row], arm, books[row, arm], out[row])

    # A user's kernels are not cached: an edit to their files would go unnoticed.
    built_in = all(rule.__module__.startswith("strategic_bandit_env.") for rule in rules)
    owner = settle if settle is not _nothing else record
    name = owner.__module__.rpartition(".")[2]
    return Engine(
        EntryPoint(advance, f"{name}_engine", cache=built_in),
        EntryPoint(ask_script, f"{name}_scripts", cache=built_in),
        EntryPoint(observe_arm, f"{name}_observations", cache=built_in),
    )
