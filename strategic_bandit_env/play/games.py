"""Play many whole games, by cutting them into *chunks* that are spread over threads.

Each chunk is played as one batch.
"""

import contextlib
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ..display import Progress, progress_bar
from ..engine.scripts import PackedStrategy
from ..game import Game, Ledger, Profile, lineup
from ..game.ledger import concatenate
from ..support import Floats, Rows, checks
from .compiled_batch import batch_for
from .execution import execution_of
from .packing import PackedProfile

Result = TypeVar("Result")

TRACE_POINTS = 200
"""The number of rounds at which `trace` stops by default."""

_CHUNK_ACCOUNTS = 7_424
"""The most accounts (games times arms) in a chunk, so that it stays in the processor's cache."""
_CHUNK_ROUNDS = 10_000_000
"""The most rounds in a chunk, so that Ctrl-C takes effect promptly."""
_THREAD_ROUNDS = 500_000
"""Fewer rounds than this are not worth a thread."""


def cores() -> int:
    """Return the number of cores that this process may use, within its affinity and any quota."""
    import loky  # Slow to load, and an environment has no use for it.

    return int(loky.cpu_count())


def play_games(
    game: Game,
    agents: Profile | None = None,
    *,
    episodes: int,
    seed: int = 0,
    first_episode: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Ledger:
    """Play `episodes` games with these `agents`, and return a ledger with a row for each game.

    This is `simulation.simulate`, which documents the arguments and errors, without its warnings
    and its spot check of a compiled mechanism. Studies call this, and make their own.
    """
    count = checks.episode_count(episodes, len(game.arms))
    first = checks.whole("first_episode", first_episode, 0, checks.MAX_SEED - count)
    threads = cores() if threads is None else checks.whole("threads", threads, 1, 1_024)

    packed, seed = PackedProfile(game, lineup(game, agents)), checks.whole("seed", seed, 0)

    def finish(chunk: range) -> Ledger:
        with batch_for(game, packed, len(chunk)).playing(
            seed, np.arange(chunk.start, chunk.stop)
        ) as batch:
            batch.advance()
        return batch.ledger()

    with progress_bar("simulate", progress, delay=1) as advance:
        parts = _in_chunks(finish, game, packed, range(first, first + count), threads, advance)
        with contextlib.closing(parts):
            return concatenate(parts, count)


def trace(
    game: Game, agents: Profile | None, seed: int, episodes: range, points: int = TRACE_POINTS
) -> list[Ledger]:
    """Play some games, and return their ledger at evenly spaced rounds, up to the horizon.

    Args:
        game: The game to play.
        agents: The agents by arm name. An arm that is left out plays honestly.
        seed: The seed of the games.
        episodes: The episode numbers of the games.
        points: The number of rounds at which to stop. There are fewer if the horizon is shorter.

    Returns:
        One ledger for each stop, with a row for each game. The last stop is at the horizon.
    """
    stops = np.unique(np.linspace(0, game.horizon, points + 1).round()).astype(int).tolist()[1:]

    packed = PackedProfile(game, lineup(game, agents))

    def follow(chunk: range) -> list[Ledger]:
        ledgers = []
        with batch_for(game, packed, len(chunk)).playing(seed, np.array(chunk)) as batch:
            for stop in stops:
                batch.advance(stop)
                ledgers.append(batch.ledger())
        return ledgers

    chunks = _in_chunks(follow, game, packed, episodes, 1, None)
    return [concatenate(parts, len(episodes)) for parts in zip(*chunks, strict=True)]


def play_variants(
    game: Game,
    rivals: PackedProfile,
    arm: int,
    variants: Sequence[PackedStrategy],
    seed: int,
    plan: tuple[Rows, Rows],
    threads: int | None,
    partners: Sequence[int] = (),
) -> tuple[Floats, list[Floats]]:
    """Play games in which the strategy of one arm differs from game to game.

    Args:
        game: The game to play.
        rivals: The strategies of all arms. The strategy of `arm` in it is replaced.
        arm: The index of the arm whose strategy varies.
        variants: The strategies that the arm may follow.
        seed: The seed of the games.
        plan: Two arrays with an entry for each game to play: the position of its strategy in
            `variants`, and its episode number.
        threads: The number of threads, or None for one on each core.
        partners: The indices of other arms, whose utilities are added to the arm's own.

    Returns:
        The arm's utility in each game, and the notes of each game whose strategy has a probe. A
        probe changes one report, and notes what the arm knew at that pull.
    """

    def play(chunk: range) -> tuple[Floats, list[Floats]]:
        chosen, episodes = (each[chunk.start : chunk.stop] for each in plan)
        used, positions = np.unique(chosen, return_inverse=True)
        packed = rivals.with_variants([variants[each] for each in used])
        with batch_for(game, packed, len(chunk), only=None if partners else arm).playing(
            seed, episodes
        ) as batch:
            batch.vary(arm, positions)
            batch.advance()
        strategies = batch.strategies[packed.first_variant + positions]
        ends = zip(
            (strategies["start"] + strategies["size"]).tolist(),
            strategies["notes"].tolist(),
            strict=True,
        )
        notes = [batch.pool[end - count : end] for end, count in ends if count]
        utilities = [batch.ledger(slice(k, k + 1)).utilities[:, 0] for k in (arm, *partners)]
        return np.sum(utilities, axis=0), notes

    done = list(_in_chunks(play, game, rivals, range(len(plan[0])), threads or cores(), None))
    return np.concatenate([each for each, _ in done]), [row for _, rows in done for row in rows]


def _in_chunks(
    play_chunk: Callable[[range], Result],
    game: Game,
    packed: PackedProfile,
    episodes: range,
    threads: int,
    progress: Progress | None,
) -> Generator[Result, None, None]:
    """Cut `episodes` into chunks, call `play_chunk` on each, and yield the results in order.

    The size of a chunk depends on `game`, and on whether the agents in `packed` can play games side
    by side. Up to `threads` chunks are played at once, unless the mechanism or an agent runs in
    Python. After each chunk, `progress` is told the share of the chunks that are done.
    """
    size = 1 if packed.one_at_a_time else max(1, _CHUNK_ACCOUNTS // len(game.arms))
    if execution_of(game).obstacle or packed.external:
        threads = 1  # Users' Python need not be thread-safe, and holds the GIL anyway.
    else:
        share = max(-(-len(episodes) // threads), _THREAD_ROUNDS // game.horizon)
        size = min(size, max(1, _CHUNK_ROUNDS // game.horizon), share)
    chunks = [episodes[start : start + size] for start in range(0, len(episodes), size)]

    with contextlib.ExitStack() as stack:
        finished: Iterable[Result] = map(play_chunk, chunks)
        if threads > 1 and len(chunks) > 1:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            finished = pool.map(play_chunk, chunks)
        for done, result in enumerate(finished, start=1):
            yield result
            if progress:
                progress(done / len(chunks))
