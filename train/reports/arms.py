"""The sentences and figures about single arms that several reports share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from strategic_bandit_env.display import Picture, style
from strategic_bandit_env.display.policies import policy_figures
from strategic_bandit_env.display.style import COLOURS, GREY, MAX_PANELS
from strategic_bandit_env.display.words import interval, number, signed
from strategic_bandit_env.support import Json

from ..records.audits import AuditedArm, Learning
from ..records.dynamics import FinalArm
from ..records.pictures import ExampleGame
from ..records.verdicts import Gain, Response, RunSettings

AnyArm = TypeVar("AnyArm", bound=Response | FinalArm)

GRADE_COLOURS = {
    "profitable-deviation": "#f0a377",
    "inconclusive": "#f7e9a8",
    "lacks-search": "#efe6d5",
    "small-gain": "#e4dcef",
    "none-found": "#cfe3f2",
    "failed": "#d9dde1",
}


def gravest_first(arms: Sequence[AnyArm]) -> list[AnyArm]:
    """Sort arms by their verdict and then by their gain, with the gravest first."""

    def gravity(arm: Response | FinalArm) -> tuple[int, float]:
        return arm.gravity if isinstance(arm, Response) else arm.best.gravity

    return sorted(arms, key=gravity, reverse=True)


def arms_to_draw(arms: Sequence[AnyArm], most: int = MAX_PANELS) -> tuple[Sequence[AnyArm], str]:
    """Return the arms that get a panel, and a remark for the caption if some do not."""
    if len(arms) <= most:
        return arms, ""
    return gravest_first(arms)[:most], f" Only the {most} arms that gain most clearly are drawn."


def best_deviation(arm: Response | FinalArm) -> str:
    """Return a sentence that says what the arm's best deviation is, and how it was found."""
    return f"Best deviation ({arm.best.method}): {arm.name} {arm.best.strategy}."


def gain_columns(gain: Gain, header: str) -> dict[str, str]:
    """Return two cells of a table's row: the gain under this `header`, and its interval."""
    return {f">{header}": signed(gain.gain), ">95 % interval": interval(gain.gain_ci)}


def learning_figures(arms: Mapping[str, Learning], remark: str = "") -> Iterator[Picture]:
    """Draw the learning curves and the policies of some arms, which are given by name."""
    runs = {name: [run for seed in each.seeds for run in seed.runs] for name, each in arms.items()}
    behaviours = {name: each.behaviour for name, each in arms.items()}
    algorithm = next((each.algorithm for each in arms.values()), "")
    return policy_figures(algorithm, runs, behaviours, remark)


def gain_by_fraction(all_arms: Sequence[AuditedArm | FinalArm]) -> Picture:
    """Draw each arm's gain from reporting one constant fraction, against that fraction."""
    arms, remark = arms_to_draw(all_arms)
    figure, axes = style.panels(len(arms))
    own = [arm.gain_from_honesty if isinstance(arm, FinalArm) else None for arm in arms]
    for arm, from_honesty, panel in zip(arms, own, axes, strict=True):
        fractions, gains = style.percentages(arm.scan.fractions), np.array(arm.scan.gains)
        panel.axhline(0, color=GREY, linewidth=1)
        panel.plot(fractions, gains)
        errors = 2 * np.array(arm.scan.errors or 0.0)
        panel.fill_between(fractions, gains - errors, gains + errors, color=GREY, alpha=0.3, lw=0)
        if from_honesty is not None:
            panel.axhline(-from_honesty, color=COLOURS[6], linestyle="--")
        panel.fill_between(fractions, gains, 0, where=gains > 0, color=COLOURS[3], alpha=0.35)
        panel.set(title=style.shorten(arm.name), xlabel="reported, %", ylabel="gain")
        if fractions[-1] > 100:
            panel.axvline(100, color=GREY, linestyle=":")
            panel.set_xticks(range(0, 201, 50), ["0 %", "50 %", "truth", "0.5", "1"])
            panel.set(xlabel="← reports this share      tops up to this level →")
    caption = (
        "The gain over honest play from reporting one constant fraction, in steps of 1 %, over "
        f"{arms[0].scan.episodes:,} episodes. Lying pays where the curve is above 0."
    )
    if arms[0].scan.errors:
        caption += " The grey band is two standard errors."
    if own[0] is not None:
        caption += " The rivals play as they ended, and the dashed line is the arm's own strategy."
    if any(arm.scan.fractions[-1] > 1 for arm in arms):
        caption += " To the right of the truth, the arm tops its reports up to a level, on credit."
    return Picture("gain_by_fraction", caption + remark, figure)


def example_game(example: ExampleGame, settings: RunSettings) -> Picture:
    """Draw the reported means and the pulls of one game, with and without the best deviation."""
    names = {each.arm: each.name for each in settings.arms}
    figure, axes = style.panels(4, columns=2, height=2.6)
    sides = {"honest": example.honest, "deviating": example.deviation}
    for (title, game), means, pulls in zip(sides.items(), axes[:2], axes[2:], strict=True):
        for position, arm in enumerate(example.arms):
            width = 2.6 if arm == example.arm else 1.2
            look: Json = {"label": style.shorten(names[arm]), "linewidth": width}
            pulled = np.array(game.pulls[position]) > 0
            means.plot(game.rounds, np.where(pulled, game.reported_means[position], np.nan), **look)
            pulls.plot(game.rounds, game.pulls[position], **look)
        earned = f"saves {number(game.savings)}, bonus {number(game.bonus)}"
        means.set(title=f"{example.arm} {title}: {earned}", ylim=(-0.03, 1.03))
        means.set(ylabel="mean of reports")
        pulls.set(xlabel="round", ylabel="pulls")
    top = max(panel.get_ylim()[1] for panel in axes[2:])
    for panel in axes[2:]:
        panel.set_ylim(0, top)
    style.shared_legend(figure, axes[0])
    passed_over = ", leaving out those that it did not change" if example.changed_only else ""
    caption = (
        f"One game on the same rewards, with {names[example.arm]} honest and with its best "
        f"deviation. Of {example.chosen_among} games, this one's gain is nearest the "
        f"{example.chosen_by}{passed_over}."
    )
    return Picture("example_game", caption, figure)
