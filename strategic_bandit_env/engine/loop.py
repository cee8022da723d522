"""The game itself: pull, draw, report and record, around any mechanism's kernels."""

import math
from typing import NamedTuple

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..support.fingerprints import Fingerprint
from ..support.provenance import is_ours
from . import streams
from .accounts import enter, enter_run, follow_script, must_decide
from .jit import Array, EntryPoint, Record, at, kernel, rare_kernel, renewed
from .observation import observe, told_to
from .playbooks import remember
from .rules import Rules, nothing
from .scripts import EXTERNAL_MENU, WHILE_ALONE, asks_python, decide, strategy_in_play
from .sources import BERNOULLI, draw
from .state import ASK_MECHANISM, FOREVER, MAX_STAGES, NEW, OVER, PAUSED
from .sweeps import shortcut


class Engine(NamedTuple):
    """The entry points compiled for one mechanism."""

    advance: EntryPoint
    ask_script: EntryPoint
    observe_arm: EntryPoint


@rare_kernel
def _deal(
    game: Record, accounts: Array, desk: Record, sources: Array, strategies: Array, pool: Array
) -> None:
    """Give a new game its random streams, and its arms their means and seats."""
    key = streams.episode_key(game.seed, game.episode)
    desk.key = streams.branch(key, streams.MECHANISM)
    game.log_horizon = math.log(game.horizon)
    for arm in range(len(accounts)):
        account, source = accounts[arm], sources[arm]
        account.key = streams.branch(streams.branch(key, streams.REWARDS), arm)
        account.strategy_key = streams.branch(streams.branch(key, streams.STRATEGIES), arm)
        place = strategy_in_play(strategies, pool, arm + account.variant, account, game.episode)
        account.variant, account.alone_from = place - arm, strategies[place].alone_from
        account.mean, account.cutoff = source.mean, -1
        account.credit = account.credit_limit = source.credit
        if source.kind == BERNOULLI:
            level = streams.uniform(streams.branch(key, streams.MEANS), arm)
            account.mean = source.a + (source.b - source.a) * level
            account.cutoff = streams.cutoff(account.mean)


@kernel
def _in_range(desk: Record, accounts: Array) -> bool:
    return bool(at(desk.arm) < at(len(accounts)) and at(desk.stage) < at(MAX_STAGES))


_ENGINES: dict[tuple[object, ...], Engine] = {}


def engine_for(rules: Rules, desk: np.dtype[np.void], book: np.dtype[np.void]) -> Engine:
    """The engine for these kernels, as they are now, and these layouts of their state."""
    ours = all(is_ours(rule.__module__) for rule in rules)
    key = (rules if ours else Fingerprint(rules).digest, desk, book)
    if key not in _ENGINES:
        with global_compiler_lock:  # Threads get here together, and numba's tables are not safe.
            if key not in _ENGINES:
                _ENGINES[key] = _specialise(rules)
    return _ENGINES[key]


def _specialise(rules: Rules) -> Engine:
    """The loop around one mechanism's kernels, so that they are inlined."""
    copies: dict[int, object] = {}
    record, start, settle, watch, honest = (renewed(rule, copies) for rule in rules)
    may_skip, skip_sweeps = shortcut(rules)

    @kernel
    def pull_committed(
        desk: Record, account: Record, stage: int, held: int, now: int, until: int
    ) -> int:
        """Show `watch` the pull just made, then skip ahead while nobody has anything to decide."""
        due = min(account.due, account.pulls + account.alone_from - now)
        due = FOREVER if held == WHILE_ALONE else due
        unwatched = watch(desk, 1, account.reports[stage])
        while unwatched and now < until and account.pulls < due and account.cutoff >= 0:
            count = min(unwatched, until - now, due - account.pulls)
            enter_run(account, stage, count, now + count - 1)
            now += count
            unwatched = watch(desk, count, account.reports[stage])
        if not unwatched:
            desk.arm = OVER
        return now

    @kernel
    def pull_undecided(desk: Record, book: Array, accounts: Array, now: int, until: int) -> int:
        """A shortcut: play on for as long as the next arm is Bernoulli and keeps its fraction."""
        while now < until and not (desk.committed or may_skip(desk)) and _in_range(desk, accounts):
            account = accounts[at(desk.arm)]
            if must_decide(account, now) or account.cutoff < 0:
                break
            reward = streams.bernoulli(account.key, account.cutoff, account.pulls)
            record(desk, book, enter(account, desk.stage, reward, now))
            now += 1
        return now

    def advance(
        games: Array,
        all_accounts: Array,
        desks: Array,
        books: Array,
        sources: Array,
        values: Array,
        strategies: Array,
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
                _deal(game, accounts, desk, sources, strategies, pool)
                start(desk, book)
            elif game.turn >= 0:
                if game.answer < 0.0:
                    continue
                account = accounts[game.turn]
                next_turn = account.pulls + strategies[game.turn].hold
                if strategies[game.turn].kind == EXTERNAL_MENU:
                    account.choice, account.choice_until = int(game.answer), next_turn
                else:
                    account.fraction, account.due = game.answer, next_turn
                    remember(account, game.reward, book[game.turn].price)
            game.turn, game.answer = PAUSED, -1.0

            now = game.round
            while now < until and _in_range(desk, accounts):
                if may_skip(desk):
                    game.round = now
                    skip_sweeps(
                        game, accounts, desk, book, sources, values, strategies, pool, until
                    )
                    now = game.round
                arm, stage = at(desk.arm), desk.stage
                account, held = accounts[arm], 0
                reward = draw(sources[arm], values, account)
                if must_decide(account, now):
                    game.round, game.turn, game.reward = now, desk.arm, reward
                    strategy = strategies[desk.arm + account.variant]
                    if asks_python(strategy, account):
                        observe(game, accounts, desk.arm, told_to(book[arm]), game.observation)
                        break
                    intended = honest(desk, book, reward)
                    held = follow_script(
                        strategy, pool, game, accounts, told_to(book[arm]), intended
                    )
                    game.turn = PAUSED
                report = enter(account, stage, reward, now)
                now += 1

                if desk.committed:
                    now = pull_committed(desk, account, stage, held, now, until)
                else:
                    record(desk, book, report)
                    now = pull_undecided(desk, book, accounts, now, until)

            game.round = now
            if now == game.horizon or desk.arm == OVER:
                game.turn = OVER
                settle(desk, book)
            elif desk.arm == ASK_MECHANISM:
                game.turn = ASK_MECHANISM
            elif not _in_range(desk, accounts):
                raise ValueError("the mechanism chose an arm or a stage that is out of range")

    def ask_script(
        games: Array, accounts: Array, desks: Array, books: Array, strategies: Array, pool: Array
    ) -> float:
        """What the first seat would report in place of the arm that the first game waits on."""
        game, book = games[0], books[0]
        intended = honest(desks[0], book, game.reward)
        strategy = strategies[
            strategy_in_play(strategies, pool, 0, accounts[0, game.turn], game.episode)
        ]
        return decide(strategy, pool, game, accounts[0], told_to(book[game.turn]), intended)[0]

    def observe_arm(games: Array, accounts: Array, books: Array, arm: int, out: Array) -> None:
        for row in range(len(games)):
            observe(games[row], accounts[row], arm, told_to(books[row, arm]), out[row])

    owner = rules.settle if rules.settle is not nothing else rules.record
    name, identity = owner.__module__.rpartition(".")[2].strip("_"), Fingerprint(rules).digest
    return Engine(
        EntryPoint(advance, f"{name}_engine", identity),
        EntryPoint(ask_script, f"{name}_scripts", identity),
        EntryPoint(observe_arm, f"{name}_observations", identity),
    )
