"""The report of an audit."""

import itertools
from collections.abc import Iterator

import numpy as np

from strategic_bandit_env.display import policies
from strategic_bandit_env.display.style import (
    COLOURS,
    GREY,
    Picture,
    arms_of,
    arms_to_draw,
    panels,
    percentages,
    shared_legend,
    short_name,
)
from strategic_bandit_env.display.summary import (
    CUT_SHORT,
    UNFINISHED,
    Summary,
    Table,
    arm_name,
    gain,
    grade,
    gravest_first,
    interval,
    listed,
    number,
    percent,
    reported,
    setting,
    verdict_words,
)
from strategic_bandit_env.storage import Json

from .leaks import leaks

_FEW = 12
"""More arms than this are sorted by verdict, and a terminal lists only the first."""
_NAMED = 6


def summary(results: Json) -> Summary:
    arms, rivals = results["arms"], results["settings"]["rivals"]
    arms = gravest_first(arms) if len(arms) > _FEW else arms
    gainers = [
        arm for arm in arms if grade(arm | arm["best"]) not in ("none-found", "lacks-search")
    ]
    verdicts = [
        [
            arm_name(arm),
            number(arm["truthful_utility"]),
            gain(arm["best"]),
            interval(arm["best"]["gain_ci"]),
            verdict_words(arm | arm["best"]),
        ]
        for arm in arms
    ]
    headers = ["arm", ">honest utility", ">best gain", ">95 % interval", "verdict"]
    uncleared = sum(arm["verdict"] != "none-found" for arm in arms)
    tables = [Table("Verdicts", headers, verdicts, max(_FEW, uncleared))]
    if arms[0]["ppo"]:
        tables.append(_ppo_table(arms))
    if len(arms) > _FEW and len(gainers) > _NAMED:
        lies = [[arm_name(arm), arm["best"]["strategy"]] for arm in gainers]
        tables.append(Table("The best deviations", ["arm", "strategy"], lies, brief=0))
        gainers = gainers[:_NAMED]
    notes = [
        f"{deviation_line(arm)} "
        + (
            f"It uses {number(used)} of credit in a game. "
            if (used := arm["best"].get("overstated"))
            else ""
        )
        + f"Its median gain is {number(arm['best']['median_gain'], signed=True)}, "
        f"it gains in {percent(arm['best']['share_gained'])} of episodes, and the player's "
        f"revenue changes by {number(arm['best']['revenue_change'], signed=True)}."
        for arm in gainers
    ]
    notes += [
        f"Learned, for {gain(arm['ppo'])}: {arm_name(arm)} {arm['ppo']['strategy']}."
        for arm in gainers
        if arm["ppo"] and arm["best"]["strategy"] != arm["ppo"]["strategy"]
        if arm["ppo"]["gain_ci"][0] > arm["tolerance"]
    ]
    users = {each["name"] for each in results["settings"].get("responders", ())}
    for arm, name in itertools.product(arms[:_FEW], sorted(users)):
        if found := [each for each in arm["finalists"] if each["method"] == name]:
            measured = f"{gain(found[0])} ({interval(found[0]['gain_ci'])})"
            notes.append(f"The responder {name} gained {measured} for {arm_name(arm)}.")
    notes.append(f"Honest play is to {results['honest_play']}. {results['note']}")
    return Summary(
        "Audit",
        f"{setting(results)}; {rivals if isinstance(rivals, str) else 'given'} rivals",
        _audit_headline(arms),
        tables,
        notes,
        results["warnings"],
    )


def _audit_headline(arms: list[Json]) -> str:
    def having(verdict: str) -> str:
        names = [arm_name(arm) for arm in arms if grade(arm | arm["best"]) == verdict]
        if len(arms) > _FEW and len(names) > _NAMED:
            return f"{len(names):,} of {len(arms):,} arms, most of all {listed(names[:3])}"
        return listed(names) if names else ""

    note = f", {UNFINISHED}" if any(arm.get("unfinished") for arm in arms) else ""
    if liars := having("profitable-deviation"):
        return f"Not truthful here: lying pays for {liars}{note}."
    if unsearched := having("lacks-search"):
        return f"Inconclusive{note}: {unsearched} did not have the whole search."
    note += f", but {CUT_SHORT}" if any(arm.get("cut_short") for arm in arms) else ""
    if unclear := having("inconclusive"):
        return f"Too close to call for {unclear}{note}. More episodes may settle it."
    if small := having("small-gain"):
        return f"A lie gains something for {small}, though less than the tolerance{note}."
    return f"No profitable lie was found for any arm audited{note}."


def verdict_line(arm: Json) -> str:
    best = arm["best"]
    measured = f"best gain {gain(best)}, {interval(best['gain_ci'])}"
    return f"{arm_name(arm)}: {verdict_words(arm | best)} ({measured})"


def deviation_line(arm: Json) -> str:
    name, best = arm_name(arm), arm["best"]
    line = f"Best deviation ({best['method']}): {name} {best['strategy']}."
    if simple := arm.get("simplest"):
        return f"A simple lie, for {gain(simple)}: {name} {simple['strategy']}. {line}"
    return line


def _ppo_table(arms: list[Json]) -> Table:
    seeds = len(arms[0]["ppo"]["seeds"])
    name = policies.learner_name(arms)
    headers = ["arm", ">search's gain", f">{name}'s gain", ">95 % interval", f">{name} reports"]
    headers += [">last policy"] * ("last" in arms[0]["ppo"])
    rows = []
    for arm in arms:
        ppo = arm["ppo"]
        row = [arm_name(arm), gain(arm["search"]), gain(ppo), interval(ppo["gain_ci"])]
        row.append(reported(ppo))
        row += [gain(ppo["last"])] if "last" in ppo else []
        if seeds > 1:
            row.append(
                f"{number(ppo['mean_gain_over_seeds'])} ± {number(ppo['gain_std_over_seeds'])}"
            )
        rows.append(row)
    if seeds > 1:
        headers.append(f">{seeds} seeds: mean ± sd")
    return Table("What each method found", headers, rows, _FEW)


def figures(results: Json) -> Iterator[Picture]:
    yield from leaks(results)
    yield from gain_by_fraction(results)
    yield from policies.figures(results["arms"])
    yield from example_game(results)


def gain_by_fraction(results: Json) -> Iterator[Picture]:
    arms, remark = arms_to_draw(results["arms"])
    figure, axes = panels(len(arms))
    for arm, panel in zip(arms, axes, strict=True):
        fractions, gains = percentages(arm["scan"]["fractions"]), np.array(arm["scan"]["gains"])
        panel.axhline(0, color=GREY, linewidth=1)
        panel.plot(fractions, gains)
        errors = 2 * np.array(arm["scan"].get("errors", 0.0))
        panel.fill_between(fractions, gains - errors, gains + errors, color=GREY, alpha=0.3, lw=0)
        if "gain_from_honesty" in arm:
            panel.axhline(-arm["gain_from_honesty"], color=COLOURS[6], linestyle="--")
        panel.fill_between(fractions, gains, 0, where=gains > 0, color=COLOURS[3], alpha=0.35)
        panel.set(title=short_name(arm), xlabel="reported, %", ylabel="gain")
        if fractions[-1] > 100:
            panel.axvline(100, color=GREY, linestyle=":")
            panel.set_xticks(range(0, 201, 50), ["0 %", "50 %", "truth", "0.5", "1"])
            panel.set(xlabel="← reports this share      tops up to this level →")
    caption = (
        "The gain over honest play from reporting one constant fraction, in steps of 1 %, over "
        f"{arms[0]['scan']['episodes']:,} episodes. Lying pays where the curve is above 0."
    )
    caption += " The grey band is two standard errors." * ("errors" in arms[0]["scan"])
    if "gain_from_honesty" in arms[0]:
        caption += " The rivals play as they ended, and the dashed line is the arm's own strategy."
    if any(arm["scan"]["fractions"][-1] > 1 for arm in arms):
        caption += " To the right of the truth, the arm tops its reports up to a level, on credit."
    yield Picture("gain_by_fraction", caption + remark, figure)


def example_game(results: Json) -> Iterator[Picture]:
    example = results["example"]
    entries = {entry["arm"]: entry for entry in arms_of(results)}
    deviator = entries[example["arm"]]
    figure, axes = panels(4, columns=2, height=2.6)
    for column, (side, title) in enumerate([("honest", "honest"), ("deviation", "deviating")]):
        trajectory, means, pulls = example[side], axes[column], axes[column + 2]
        for position, name in enumerate(example["arms"]):
            look: Json = {"label": short_name(entries[name]), "linewidth": 1.2}
            if name == example["arm"]:
                look.update(linewidth=2.6)
            pulled = np.array(trajectory["pulls"][position]) > 0
            known = np.where(pulled, trajectory["reported_means"][position], np.nan)
            means.plot(trajectory["rounds"], known, **look)
            pulls.plot(trajectory["rounds"], trajectory["pulls"][position], **look)
        earned = f"saves {number(trajectory['savings'])}, bonus {number(trajectory['bonus'])}"
        means.set(title=f"{example['arm']} {title}: {earned}", ylim=(-0.03, 1.03))
        means.set(ylabel="mean of reports")
        pulls.set(xlabel="round", ylabel="pulls")
    top = max(panel.get_ylim()[1] for panel in axes[2:])
    for panel in axes[2:]:
        panel.set_ylim(0, top)
    shared_legend(figure, axes[0])
    caption = (
        f"One game on the same rewards, with {arm_name(deviator)} honest and with its best "
        f"deviation. Of {example['chosen_among']} games, this one's gain is nearest the "
        f"{example.get('chosen_by', 'median')}"
        f"{', leaving out those that it did not change' * bool(example.get('changed_only'))}."
    )
    yield Picture("example_game", caption, figure)
