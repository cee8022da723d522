"""One run of a learner: its learning curve, when it stops, and which checkpoint is kept."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.display import Progress
from strategic_bandit_env.game import SELECTION, Agent, Honest
from strategic_bandit_env.support import Floats, Json

from ..judging.evaluation import report_fraction, tolerance_for
from ..judging.matchup import Matchup, ranking
from .trials import difference

if TYPE_CHECKING:
    from .ppo import Learner

_CHECKPOINTS, _FINALISTS = 20, 3
_MATCHED = 0.97
_NOISY, _MORE_GAMES = 0.1, 8
"""A point whose standard error is over this share of its gain gets so many times the games."""


@dataclasses.dataclass(frozen=True)
class Outcome:
    kept: Learned
    last: Learned | None
    """The policy with which the run ended, if that is another."""
    point: Json
    """The kept one's, on the curve."""


class EarlyStop(NamedTuple):
    """A run is given up unless it has reached a `gain` above this one after so many `steps`."""

    steps: float
    gain: float


class _Curve:
    """The checkpoints of a run, each played on the same `count` games."""

    def __init__(self, matchup: Matchup, count: int) -> None:
        self._matchup, self._count = matchup, count
        self._honest = functools.cache(functools.partial(matchup.utilities, Honest(), SELECTION))
        self._latest: object = None
        self.points, self.policies, self.gains = list[Json](), list[Learned](), list[Floats]()

    def _play(self, policy: Learned, count: int) -> tuple[Floats, float | None]:
        ledger, index = self._matchup.play(policy, SELECTION, count), self._matchup.index
        gains = ledger.utilities[:, index] - self._honest(count)
        return gains, report_fraction(self._matchup.game, ledger, index)

    def add(self, policy: Learned, steps: int) -> None:
        gains, fraction = self._play(policy, self._count)
        mean, _, error = difference(gains)
        tolerance = tolerance_for(self._matchup.game, self._honest(self._count))
        before, self._latest = self._latest, (gains.tolist(), fraction)
        if self._latest == before:  # It plays as it did.
            gains, fraction = self.gains[-1], self.points[-1]["report_fraction"]
        elif error > max(_NOISY * abs(mean), tolerance):
            gains, fraction = self._play(policy, _MORE_GAMES * self._count)
        mean, _, error = difference(gains)
        self.points.append(
            {"steps": steps, "gain": mean, "gain_error": error, "report_fraction": fraction}
        )
        self.policies.append(policy)
        self.gains.append(gains)

    def has_passed(self, gain: float) -> bool:
        return any(_is_above(each, gain) for each in self.points)

    def best(self) -> int:
        """The last, unless it is clearly beaten: beside a cliff, a learner may step over it."""
        means, last = [each["gain"] for each in self.points], len(self.points) - 1
        ahead = {means[each]: each for each in ranking(means) if means[each] > means[last] + 1e-6}
        finalists = [last, *list(ahead.values())[:_FINALISTS]]
        agents, first = [self.policies[e] for e in finalists], SELECTION + _MORE_GAMES * self._count
        return finalists[best_of(self._matchup, agents, first, (8 * self._count,) * 2)]


def _is_above(point: Json, gain: float) -> bool:
    """Whether it seems to be, by more than noise or rounding would give."""
    return bool(point["gain"] > gain + point["gain_error"] + 1e-6)


def run(
    learner: "Learner",
    count: int,
    early_stop: EarlyStop | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Train it, with a curve that has `count` games to a point, or more where they are noisy."""
    settings, curve = learner.settings, _Curve(learner.matchup, count)
    total = settings._updates * settings._steps_per_update
    marks = np.linspace(0, settings._updates, _CHECKPOINTS + 1).round() * settings._steps_per_update
    going = True

    def stop_if_matched(gain: float) -> None:
        if learner.trainer.to_match is not None:
            learner.trainer.stopped |= gain >= _MATCHED * learner.trainer.to_match

    def watch(ended: bool) -> bool:
        nonlocal going, marks
        steps = learner.steps
        if going and (ended or steps >= marks[0]):
            marks = marks[marks > steps]
            curve.add(learner.policy(), steps)
            learner.log(curve.points[-1])
            hopeful = (
                not early_stop or steps < early_stop.steps or curve.has_passed(early_stop.gain)
            )
            resting = settings.stop_early and learner.is_at_rest(curve.points)
            stop_if_matched(curve.points[-1]["gain"] - curve.points[-1]["gain_error"])
            going = hopeful and not resting and not learner.trainer.stopped
            if progress:
                progress(min(steps / total, 1.0))
        return going

    learner.learn(total, watch)
    best = curve.best()
    # A run has to be surely level to stop halfway, but a finished one only within its noise.
    stop_if_matched(curve.points[best]["gain"] + curve.points[best]["gain_error"])
    kept, last = curve.policies[best], curve.policies[-1]
    kept.curve = curve.points
    kept.settings.update(
        best_at=curve.points[best]["steps"], gained=_is_above(curve.points[best], 0)
    )
    return Outcome(kept, None if last is kept else last, curve.points[best])


def best_of(matchup: Matchup, agents: Sequence[Agent], first: int, stages: Sequence[int]) -> int:
    """The position of the one that earns most. The first keeps its place within the noise.

    Those still in doubt play each of `stages`, a number of games. The first has to be long enough
    to show a rare windfall.
    """
    played: dict[int, Floats] = dict.fromkeys(range(len(agents)), np.zeros(0))
    for further in stages if len(agents) > 1 else ():
        for place, earlier in played.items():
            new = matchup.utilities(agents[place], first + len(earlier), further)
            played[place] = np.concatenate([earlier, new])
        leader = list(played)[ranking([each.mean() for each in played.values()])[0]]
        lags = {place: difference(played[leader] - each) for place, each in played.items()}
        played = {p: played[p] for p, lag in lags.items() if lag.mean <= 3 * lag.error + 1e-6}
        slight = tolerance_for(matchup.game, played[leader]) / 4
        if all(lags[place].error < slight for place in played):
            break
    if len(agents) == 1 or (0 in played and lags[0].mean <= lags[0].error + 1e-6):
        return 0
    return leader
