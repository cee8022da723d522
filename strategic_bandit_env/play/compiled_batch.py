"""A batch in which a user's plain mechanism runs compiled, and falls back to Python if it must.

Compiled code does not handle odd cases, such as an index out of range. It raises an exception
instead, and the batch then plays its games again in Python. That either gives the right answer, or
raises the user's own error with its line number.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..game import Game
from ..mechanisms.base import Hook
from ..support import Floats, Rows
from ..support.notices import say_once
from .batch import Batch
from .execution import execution_of
from .packing import PackedProfile


def batch_for(game: Game, profile: PackedProfile, size: int, *, only: int | None = None) -> Batch:
    """Return the fastest kind of batch that can play `game`, with room for `size` games.

    `profile` has the arms' strategies. If `only` is an arm's index, a game may end as soon as that
    arm's utility is fixed.
    """
    kind = CompiledBatch if execution_of(game).compiled else Batch
    return kind(game, profile, size, only=only)


class CompiledBatch(Batch):
    """A batch whose mechanism's rounds run as compiled code, for as long as that works."""

    _pickled = (*Batch._pickled, "_compiled", "_log")
    _is_fork = False

    def __init__(
        self, game: Game, profile: PackedProfile, size: int, *, only: int | None = None
    ) -> None:
        self._compiled = True
        self._log = _AnswerLog(size) if profile.has_caller else None
        super().__init__(game, profile, size, only=only)

    def _new_hook(self) -> Hook | None:
        """Return the compiled mechanism's hook, or the Python one if this batch has fallen back."""
        compiled = execution_of(self.game).compiled if self._compiled else None
        self._compiled = compiled is not None
        return compiled.hook() if compiled else super()._new_hook()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the state of compiled games, which cannot be pickled. A copy replays them."""
        return super().__getstate__() | ({"_hook": None} if self._compiled else {})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        if self._compiled:
            self._replay(compiled=True)

    def fork(self, rows: Rows) -> Self:
        """Return copies of the games in `rows`. The copies have no past, so cannot be replayed."""
        twin = super().fork(rows)
        twin._log, twin._is_fork = None, True
        return twin

    def rollout(self, arm: int, variant: int, rows: Rows) -> Floats:
        """Find what `arm` would earn in the games in `rows` if it followed `variant` from now on.

        Copies of the games are played to their end. If a copy fails in compiled code, this batch
        moves to Python, and tries again.
        """
        try:
            return super().rollout(arm, variant, rows)
        except Exception:
            if not self._compiled:
                raise
        self._replay(compiled=False)
        return super().rollout(arm, variant, rows)

    def start(self, seed: ArrayLike, episodes: ArrayLike, rows: Rows | slice = slice(None)) -> None:
        """Put new games in `rows`, and forget the answers that the last games there were given."""
        super().start(seed, episodes, rows)
        if self._log:
            self._log.lengths[rows] = 0

    def _play(self) -> bool:
        """Log the new answers and play on. Return whether any game may be able to go further.

        If the compiled mechanism raises an exception, the games are replayed in Python up to this
        point, and stay in Python from then on.
        """
        if self._log:
            self._log.add(np.flatnonzero((self.turns >= 0) & (self.answers >= 0)), self.answers)
        try:
            return super()._play()
        except (Exception, SystemExit) as bailout:
            if not self._compiled or self._is_fork:
                raise
            cause = str(bailout) or "it met a case that it does not handle"
        self._replay(compiled=False)
        name = type(self.game.mechanism).__name__
        say_once(f"Some games of {name} go on in Python, which is slow: {cause}.")
        return True

    def _replay(self, *, compiled: bool) -> None:
        """Play the games again from their start, with the answers that they have had so far.

        This rebuilds the mechanism's state, in compiled code if `compiled` is set and otherwise in
        Python. It is needed after compiled code has failed, and after the batch was unpickled.
        """
        log, self._log, self._compiled = self._log, None, compiled
        self._hook = self._new_hook()
        rows = np.flatnonzero(self.games["horizon"])  # The games that have been started.
        variants, self.pool[:] = self.accounts["variant"].copy(), self._profile.pool
        self.restart(rows, self.games["seed"][rows], self.games["episode"][rows])
        self.accounts["variant"] = variants
        if log is None:
            return self.advance(self._until)
        given, busy = np.zeros_like(log.lengths), True
        while busy:
            busy = self._play()
            rows = np.flatnonzero((self.turns >= 0) & (self.answers < 0) & (given < log.lengths))
            self.answers[rows] = log.answers[rows, given[rows]]
            given[rows] += 1
            busy |= bool(rows.size)
        self._log = log if self._compiled else None


class _AnswerLog:
    """The answers that each game of a batch has been given from Python, in order."""

    def __init__(self, size: int) -> None:
        self.lengths, self.answers = np.zeros(size, np.int64), np.zeros((size, 16))

    def add(self, rows: Rows, answers: Floats) -> None:
        """Append one answer to each of the `rows`, taken from `answers` for the whole batch."""
        if self.lengths.max() == self.answers.shape[1]:
            self.answers = np.hstack([self.answers, self.answers])
        self.answers[rows, self.lengths[rows]] = answers[rows]
        self.lengths[rows] += 1
