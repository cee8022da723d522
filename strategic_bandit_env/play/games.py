"""Playing many games at once, on all cores."""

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

# A chunk of games is small enough to stay in cache, and short enough for Ctrl-C to be prompt.
_CHUNK_ACCOUNTS = 7_424
_CHUNK_ROUNDS = 10_000_000
_THREAD_ROUNDS = 500_000
"""Fewer rounds than this are not worth a thread."""


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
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
    """`simulate` without its warnings and replays, for studies, which make their own."""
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
    """The ledger of the same games at evenly spaced rounds, the last being the horizon."""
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
) -> tuple[Floats, list[Floats]]:
    """Games in which the seat of `arm` differs. `plan` has each one's variant and episode.

    Returns its utility in each game, and what its probe noted, if it has one.
    """

    def play(chunk: range) -> tuple[Floats, list[Floats]]:
        chosen, episodes = (each[chunk.start : chunk.stop] for each in plan)
        used, positions = np.unique(chosen, return_inverse=True)
        packed = rivals.with_variants([variants[each] for each in used])
        with batch_for(game, packed, len(chunk), only=arm).playing(seed, episodes) as batch:
            batch.vary(arm, positions)
            batch.advance()
        strategies = batch.strategies[packed.first_variant + positions]
        ends = zip(
            (strategies["start"] + strategies["size"]).tolist(),
            strategies["notes"].tolist(),
            strict=True,
        )
        notes = [batch.pool[end - count : end] for end, count in ends if count]
        return batch.ledger(slice(arm, arm + 1)).utilities[:, 0], notes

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
