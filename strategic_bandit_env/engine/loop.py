"""Play the game itself: pull an arm, draw its reward, take its report, and tell the mechanism.

The loop is compiled once for each mechanism, around that mechanism's kernels (see `rules`). It
works on the records that `state` defines: for each game, a game record, an *account* for each arm,
and the mechanism's *desk* (its record for the game) and *book* (its record for each arm).
"""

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
    """The entry points that are compiled for one mechanism. `_specialise` defines each of them."""

    advance: EntryPoint
    ask_script: EntryPoint
    observe_arm: EntryPoint


@rare_kernel
def _set_up_game(
    game: Record, accounts: Array, desk: Record, sources: Array, strategies: Array, pool: Array
) -> None:
    """Give a new game its random streams, and each of its arms a mean, credit and a pure strategy.

    `game`, `accounts` and `desk` are the new game's records, and are filled in here. `sources` are
    the arms' reward distributions, and `strategies` and `pool` are the packed strategies and their
    numbers. All that is drawn depends only on the game's seed and episode.
    """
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
    """Return whether the mechanism's desk names a real arm and a valid stage for the next pull.

    The comparison is unsigned, so a negative code such as OVER counts as out of range.
    """
    return bool(at(desk.arm) < at(len(accounts)) and at(desk.stage) < at(MAX_STAGES))


_ENGINES: dict[tuple[object, ...], Engine] = {}
"""The engines built so far, by their kernels and the record types of their desk and book."""


def engine_for(rules: Rules, desk: np.dtype[np.void], book: np.dtype[np.void]) -> Engine:
    """Return the engine for a mechanism, and reuse an earlier one if nothing has changed.

    Args:
        rules: The mechanism's kernels. A user's kernels are told apart by a checksum of their code
            and data as they are at this moment, so that an edit gives a new engine.
        desk: The record type of the mechanism's desk.
        book: The record type of an entry in its book.
    """
    ours = all(is_ours(rule.__module__) for rule in rules)
    key = (rules if ours else Fingerprint(rules).digest, desk, book)
    if key not in _ENGINES:
        # Several threads can get here together, and numba's tables are not thread-safe.
        with global_compiler_lock:
            if key not in _ENGINES:
                _ENGINES[key] = _specialise(rules)
    return _ENGINES[key]


def _specialise(rules: Rules) -> Engine:
    """Build the entry points for the mechanism with these `rules`. Each compiles on its first call.

    The functions below are closures over the mechanism's kernels, so that numba can inline those
    kernels into the loop.
    """
    copies: dict[int, object] = {}
    record, start, settle, watch, honest = (renewed(rule, copies) for rule in rules)
    may_skip, skip_sweeps = shortcut(rules)

    @kernel
    def pull_committed(
        desk: Record, account: Record, stage: int, held: int, now: int, until: int
    ) -> int:
        """Show `watch` the latest pull of an arm that is pulled to the end, and then skip ahead.

        A Bernoulli arm's further pulls are entered in bulk, with a call to `watch` after each run,
        until the arm has to decide again. If `watch` halts the game, `desk.arm` becomes OVER.

        Args:
            desk: The mechanism's desk, on which `committed` is set.
            account: The arm's account.
            stage: The stage to which the pulls belong.
            held: What `follow_script` returned for the pull just made, or 0 if it was not called.
            now: The number of rounds played so far.
            until: The number of rounds at which to stop.

        Returns:
            The number of rounds played afterwards.
        """
        # The arm decides again when its action runs out, or its rule for being alone sets in.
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
        """Play rounds in a lean loop, while each pulled arm is Bernoulli and need not decide.

        The loop begins with `now` rounds played, and returns the new count, which is at most
        `until`. It also stops as soon as the mechanism commits to an arm or offers a skip.
        """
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

        A game that waits on an arm goes on once its `answer` is no longer negative. Afterwards,
        each game's `turn` says why it stopped.

        Args:
            games: A record for each game.
            all_accounts: An account for each game and arm.
            desks: The mechanism's record for each game.
            books: The mechanism's record for each game and arm.
            sources: Each arm's reward distribution.
            values: The numbers of all reward distributions.
            strategies: The records of all packed strategies, beginning with one for each arm.
            pool: The numbers of all packed strategies.
            until: The number of rounds at which to pause.

        Raises:
            ValueError: If the mechanism chooses an arm or a stage that is out of range.
        """
        for row in range(len(games)):
            game, accounts, desk, book = games[row], all_accounts[row], desks[row], books[row]
            if game.turn == OVER:
                continue
            if game.turn == NEW:
                _set_up_game(game, accounts, desk, sources, strategies, pool)
                start(desk, book)
            elif game.turn >= 0:  # The game waits for Python's answer for this arm.
                if game.answer < 0.0:
                    continue
                account = accounts[game.turn]
                strategy = strategies[game.turn + account.variant]
                next_turn = account.pulls + strategy.hold
                if strategy.kind == EXTERNAL_MENU:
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
                        break  # The next call draws the same reward, and finishes this pull.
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
        """Return the action that `strategies[0]` would take for the arm that `games[0]` waits on.

        The arguments are arrays of the kinds that `advance` takes. The pull is not played.
        """
        game, book = games[0], books[0]
        intended = honest(desks[0], book, game.reward)
        strategy = strategies[
            strategy_in_play(strategies, pool, 0, accounts[0, game.turn], game.episode)
        ]
        action, _ = decide(strategy, pool, game, accounts[0], told_to(book[game.turn]), intended)
        return action

    def observe_arm(games: Array, accounts: Array, books: Array, arm: int, out: Array) -> None:
        """Write what `arm` observes in each game to that game's row of `out`."""
        for row in range(len(games)):
            observe(games[row], accounts[row], arm, told_to(books[row, arm]), out[row])

    # Name the compiled code after the mechanism's module. Mechanisms may share their `record`, so
    # `settle` tells them apart better.
    owner = rules.settle if rules.settle is not nothing else rules.record
    name, identity = owner.__module__.rpartition(".")[2].strip("_"), Fingerprint(rules).digest
    return Engine(
        EntryPoint(advance, f"{name}_engine", identity),
        EntryPoint(ask_script, f"{name}_scripts", identity),
        EntryPoint(observe_arm, f"{name}_observations", identity),
    )
