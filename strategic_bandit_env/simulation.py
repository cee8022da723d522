"""Playing many games at once, on all cores."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from . import checks
from .batch import Batch
from .game import Game, game_of
from .ledger import Ledger, concatenate
from .seats import Agent, ExternalAgent, Profile, lineup

__all__ = ["Ledger", "simulate"]

Result = TypeVar("Result")
Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

TRACE_POINTS = 200

# A chunk of games is small enough to stay in cache, and short enough for Ctrl-C to be prompt.
_CHUNK_ACCOUNTS = 8_192
_CHUNK_ROUNDS = 5_000_000


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    import loky  # Slow to load, and an environment has no use for it.

    return int(loky.cpu_count())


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
    """Play `episodes` games of `env`, with honest play in every seat that `agents` leaves out.

    Episode 0 is the game after `env.reset(seed=seed)`, and episode n the game after n more
    resets. The result does not depend on `threads`. `env` itself is not touched.
    """
    game = game_of(env)
    count = checks.episode_count(episodes, len(game.arms))
    first = checks.whole("first_episode", first_episode, 0, checks.MAX_SEED - count)
    threads = cores() if threads is None else checks.whole("threads", threads, 1, 1_024)

    def finish(batch: Batch) -> Ledger:
        batch.advance()
        return batch.ledger()

    numbers = range(first, first + count)
    seed = checks.whole("seed", seed, 0)
    return concatenate(
        _in_chunks(finish, game, lineup(game, agents), seed, numbers, threads, progress)
    )


def trace(
    game: Game, agents: Profile | None, seed: int, episodes: range, points: int = TRACE_POINTS
) -> list[Ledger]:
    """The ledger of the same games at evenly spaced rounds, the last being the horizon."""
    stops = np.unique(np.linspace(0, game.horizon, points + 1).round()).astype(int).tolist()[1:]

    def follow(batch: Batch) -> list[Ledger]:
        ledgers = []
        for stop in stops:
            batch.advance(stop)
            ledgers.append(batch.ledger())
        return ledgers

    chunks = _in_chunks(follow, game, lineup(game, agents), seed, episodes, 1, None)
    return [concatenate(parts) for parts in zip(*chunks, strict=True)]


def _in_chunks(
    play: Callable[[Batch], Result],
    game: Game,
    agents: Sequence[Agent],
    seed: int,
    episodes: range,
    threads: int,
    progress: Progress | None,
) -> list[Result]:
    size = max(1, _CHUNK_ACCOUNTS // len(game.arms))
    if game.mechanism._in_python or any(isinstance(agent, ExternalAgent) for agent in agents):
        threads = 1  # Users' Python need not be thread-safe, and holds the GIL anyway.
    else:
        size = min(size, max(1, _CHUNK_ROUNDS // game.horizon), -(-len(episodes) // threads))
    chunks = [episodes[start : start + size] for start in range(0, len(episodes), size)]

    def play_chunk(chunk: range) -> Result:
        batch = Batch(game, agents, len(chunk))
        batch.restart(np.arange(len(chunk)), seed, np.arange(chunk.start, chunk.stop))
        return play(batch)

    results = []
    with contextlib.ExitStack() as stack:
        finished: Iterable[Result] = map(play_chunk, chunks)
        if threads > 1 and len(chunks) > 1:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            finished = pool.map(play_chunk, chunks)
        for result in finished:
            results.append(result)
            if progress:
                progress(len(results) / len(chunks))
    return results
