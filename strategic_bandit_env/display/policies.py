"""The figures of trained policies: their learning curves, and what they do."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..support import Json
from ..support.records import JsonRecord
from .style import COLOURS, GREY, Picture, legend_above, panels, percent_scale, percentages

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Checkpoint(JsonRecord):
    """One point of a learning curve."""

    steps: int
    """The number of decisions that the learner had made in training by then."""
    gain: float
    """The policy's mean gain over honest play."""
    gain_error: float = 0.0
    """The standard error of `gain`."""
    report_fraction: float | None


class TrainingRun(JsonRecord):
    """One of the runs that `train_arm` made."""

    start: float
    """The report fraction with which the run began."""
    picks: str = "fraction"
    """What the learner chooses at each decision: a "fraction", or a "rule" from a menu."""
    hold: int
    """The number of pulls for which the learner keeps each decision."""
    kept: bool
    """Whether the policy comes from this run."""
    gained: bool
    """Whether the run's best checkpoint gained more than its standard error."""
    best_at: int | None = None
    """The number of steps after which the run's best checkpoint was taken."""
    curve: list[Checkpoint]

    @property
    def name(self) -> str:
        """The run's name in a legend."""
        if self.picks == "rule":
            return f"picks a rule for {'each pull' if self.hold == 1 else 'many pulls'}"
        start = "overstating" if self.start > 1 else f"{100 * self.start:g} %"
        return f"picks a fraction, from {start}"


class Behaviour(JsonRecord):
    """What a policy reported in a sample of its pulls, by pull number and by reward."""

    pulls: list[float]
    """The mean pull number in each of the bins into which the sampled pulls are sorted."""
    fractions: list[float | None]
    """The report fraction in each of those bins, or None where all rewards were 0."""
    rewards: list[float]
    """The rewards of some single pulls."""
    reports: list[float]
    """What the policy reported of each of `rewards`."""

    @property
    def lies(self) -> bool:
        """Whether any report in the sample differed from its reward."""
        return bool(set(self.fractions) - {1, None} or self.reports != self.rewards)


def policy_figures(
    algorithm: str, runs: Mapping[str, list[Json]], behaviours: Mapping[str, Json], remark: str = ""
) -> Iterator[Picture]:
    """Draw the learning curves of some arms, and what their policies do.

    Args:
        algorithm: The name of the learner, such as "PPO".
        runs: Each arm's training runs as its policy stores them, by the title of its panel.
        behaviours: What each policy was seen to do, by the same titles. An entry may be empty.
        remark: A sentence to add to the captions.
    """
    if runs:
        read = {title: list(map(TrainingRun.from_json, each)) for title, each in runs.items()}
        caption = (
            f"{algorithm}'s learning curves: the gain over honest play, and the share of rewards "
            "reported. The dot on the thick line is the policy that was kept, and its band is two "
            "standard errors. Runs that pick rules are drawn only if they gained."
        )
        yield Picture("learning_curves", caption + remark, _learning_curves(read))
    if seen := {title: Behaviour.from_json(each) for title, each in behaviours.items() if each}:
        lying = {title: each for title, each in seen.items() if each.lies}
        if 0 < len(lying) < len(seen):
            remark += " Arms that reported everything are left out."
        caption = (
            f"What {algorithm}'s policy reports over a game, and for each reward in a sample of "
            "its pulls. The grey line is the truth."
        )
        yield Picture("learned_policy", caption + remark, _behaviours(lying or seen))


def _two_rows(count: int) -> tuple["Figure", list[tuple["Axes", "Axes"]]]:
    """Make a figure with two panels, one above the other, for each of `count` arms.

    Returns the figure, and the upper and the lower panel of each arm.
    """
    columns = min(count, 3)
    figure, axes = panels(2 * columns * -(-count // columns), columns, height=1.9)
    places = (position + columns * (position // columns) for position in range(count))
    pairs = [(axes[place], axes[place + columns]) for place in places]
    for spare in set(axes).difference(*pairs):
        spare.remove()
    return figure, pairs


def _learning_curves(arms: Mapping[str, list[TrainingRun]]) -> "Figure":
    """Draw each arm's gain and report fraction over training, with a line for each run."""
    figure, pairs = _two_rows(len(arms))
    lines: dict[str, Artist] = {}
    for (title, runs), (gains, fractions) in zip(arms.items(), pairs, strict=True):
        gains.axhline(0, color=GREY, linewidth=1)
        for run in (each for each in runs if each.picks != "rule" or each.kept or each.gained):
            steps = [point.steps / 1_000 for point in run.curve]
            colour = COLOURS[[*lines, run.name].index(run.name) % len(COLOURS)]
            style: Json = {"color": colour, "linewidth": 2.2 if run.kept else 1, "label": run.name}
            (line,) = gains.plot(steps, [point.gain for point in run.curve], **style)
            lines.setdefault(run.name, line)
            if run.kept:
                _mark_kept(gains, run, colour)
            fractions.plot(steps, percentages([e.report_fraction for e in run.curve]), **style)
        gains.set(title=title, ylabel="gain")
        fractions.set(ylabel="reported, %", xlabel="thousands of decisions")
        percent_scale(fractions)
    legend_above(figure, list(lines.values()))
    return figure


def _mark_kept(axes: "Axes", run: TrainingRun, colour: str) -> None:
    """Add a band of two standard errors to a run's curve, and a dot at the checkpoint kept."""
    points = [(each.steps / 1_000, each.gain, 2 * each.gain_error) for each in run.curve]
    steps, means, errors = np.transpose(points)
    axes.fill_between(steps, means - errors, means + errors, color=colour, alpha=0.2, linewidth=0)
    best = steps == (steps[-1] if run.best_at is None else run.best_at / 1_000)
    axes.plot(steps[best], means[best], "ko", ms=4, zorder=3)


def _behaviours(arms: Mapping[str, Behaviour]) -> "Figure":
    """Draw each arm's report fraction against its pull number, and its reports against rewards."""
    figure, pairs = _two_rows(len(arms))
    for (title, seen), (over_time, by_reward) in zip(arms.items(), pairs, strict=True):
        over_time.plot(seen.pulls, percentages(seen.fractions))
        over_time.set(title=title, xlabel="its pull number", ylabel="reported, %")
        percent_scale(over_time)
        by_reward.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        by_reward.plot(seen.rewards, seen.reports, "o", ms=3.5, alpha=0.35, mew=0)
        by_reward.set(xlabel="reward in hand", ylabel="report")
    return figure
