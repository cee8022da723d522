"""One run of a learner: its learning curve, when it stops, and which checkpoint is kept.

A *checkpoint* is a copy of the policy at some moment of training. Its *point* on the curve is a
dict of the `steps` so far, its `gain` over honest play, the `gain_error` (a standard error) and its
`report_fraction`.
"""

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

_CHECKPOINTS = 20
"""The number of checkpoints in a whole run, beside the one before training."""
_FINALISTS = 3
"""The most earlier checkpoints that may challenge the last one."""
_MATCHED = 0.97
"""A run has matched a known lie when it has this share of the lie's gain."""
_NOISY = 0.1
"""A point is noisy if its standard error is over this share of its gain, and over the tolerance."""
_MORE_GAMES = 8
"""A noisy point is measured again on so many times the games."""


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The result of one run."""

    kept: Learned
    """The checkpoint that was chosen."""
    last: Learned | None
    """The policy with which the run ended, or None if that is the one kept."""
    point: Json
    """The kept checkpoint's point on the learning curve."""


class EarlyStop(NamedTuple):
    """A rule for giving up: a run ends after so many `steps`, unless it has passed this `gain`."""

    steps: float
    gain: float


class _Curve:
    """The learning curve of a run, whose checkpoints all play the same `count` games.

    Attributes:
        points: Each checkpoint's point on the curve.
        policies: Each checkpoint's policy.
        gains: Each checkpoint's gain over honest play in each game.
    """

    def __init__(self, matchup: Matchup, count: int) -> None:
        self._matchup, self._count = matchup, count
        self._honest = functools.cache(functools.partial(matchup.utilities, Honest(), SELECTION))
        self._latest: object = None
        self.points, self.policies, self.gains = list[Json](), list[Learned](), list[Floats]()

    def _play(self, policy: Learned, count: int) -> tuple[Floats, float | None]:
        """Return the gains of `policy` in the first `count` games, and its report fraction."""
        ledger, index = self._matchup.play(policy, SELECTION, count), self._matchup.index
        gains = ledger.utilities[:, index] - self._honest(count)
        return gains, report_fraction(self._matchup.game, ledger, index)

    def add(self, policy: Learned, steps: int) -> None:
        """Measure `policy`, the checkpoint after so many `steps`, and add it to the curve.

        If its gain is noisy, it is measured again on more games.
        """
        gains, fraction = self._play(policy, self._count)
        mean, _, error = difference(gains)
        tolerance = tolerance_for(self._matchup.game, self._honest(self._count))
        before, self._latest = self._latest, (gains.tolist(), fraction)
        if self._latest == before:  # The policy plays as the last one did, so reuse its figures.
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
        """Return whether any checkpoint so far has earned more than `gain`, beyond its noise."""
        return any(_is_above(each, gain) for each in self.points)

    def best(self) -> int:
        """Return the position of the checkpoint to keep.

        That is the last one, unless an earlier one clearly beats it on further games. This can
        happen where the best lie is beside a cliff, which a learner may step over.
        """
        means, last = [each["gain"] for each in self.points], len(self.points) - 1
        # Keying by the mean keeps only one of several checkpoints that play alike.
        ahead = {means[each]: each for each in ranking(means) if means[each] > means[last] + 1e-6}
        finalists = [last, *list(ahead.values())[:_FINALISTS]]
        agents, first = [self.policies[e] for e in finalists], SELECTION + _MORE_GAMES * self._count
        return finalists[best_of(self._matchup, agents, first, (8 * self._count,) * 2)]


def _is_above(point: Json, gain: float) -> bool:
    """Return whether the gain at a curve's `point` exceeds `gain` by over one standard error."""
    return bool(point["gain"] > gain + point["gain_error"] + 1e-6)


def run(
    learner: "Learner",
    count: int,
    early_stop: EarlyStop | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Train a learner, measure its checkpoints on the way, and choose the one to keep.

    The run can end before its steps are used up: by `early_stop`, by coming to rest if the settings
    allow that, by matching the trainer's known lie, or at a callback's request.

    Args:
        learner: The learner to train, for as many steps as its settings say.
        count: The number of games behind each point of the curve. A noisy point gets more.
        early_stop: When to give up a run that gains too little, if ever.
        progress: A function that is called with the share of the steps that are done.

    Returns:
        The outcome. Its kept policy carries the curve, and says in its `settings` after how many
        steps it was taken ("best_at") and whether it beat honest play ("gained").
    """
    settings, curve = learner.settings, _Curve(learner.matchup, count)
    total = settings._updates * settings._steps_per_update
    marks = np.linspace(0, settings._updates, _CHECKPOINTS + 1).round() * settings._steps_per_update
    going = True

    def stop_if_matched(gain: float) -> None:
        """End all of the arm's training if `gain` about matches a lie that is known to pay."""
        if learner.trainer.to_match is not None:
            learner.trainer.stopped |= gain >= _MATCHED * learner.trainer.to_match

    def watch(ended: bool) -> bool:
        """Take a checkpoint if one is due or training has `ended`, and return whether to go on."""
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
    # Halfway through, a run had to match the known lie by a standard error to spare. A finished run
    # only has to come within one.
    stop_if_matched(curve.points[best]["gain"] + curve.points[best]["gain_error"])
    kept, last = curve.policies[best], curve.policies[-1]
    kept.curve = curve.points
    kept.settings.update(
        best_at=curve.points[best]["steps"], gained=_is_above(curve.points[best], 0)
    )
    return Outcome(kept, None if last is kept else last, curve.points[best])


def best_of(matchup: Matchup, agents: Sequence[Agent], first: int, stages: Sequence[int]) -> int:
    """Find the agent that earns most, playing more games only while the answer is in doubt.

    Args:
        matchup: The arm that the agents play, and its rivals.
        agents: The agents to compare. The first is preferred: it wins if it is within one standard
            error of the leader.
        first: The number of the first episode to play.
        stages: The number of further games in each stage. An agent that is clearly behind after one
            stage plays no more. The first stage has to be long enough to show a rare windfall.

    Returns:
        The winner's position in `agents`.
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
