"""Noticing that a row stands for many outcomes. Read as one, it would give a wrong mean."""

from collections.abc import Sequence

from .columns import Column, listed
from .layout import Layout
from .options import Options

SUCCESS_WORDS = "success click conversion converted purchase order win hit signup sale open"
_TRIAL_WORDS = "trial impression attempt visitor visit view session user sent shown n total size"
_COUNT_WORDS = "n count freq frequency tally number num total weight cases"
_MOST_KEYS = 3
_FULL = 0.75
"""A tally lists at least this share of the outcomes for each arm. It may omit the unseen."""


def trial_columns(columns: Sequence[Column], successes: Sequence[Column]) -> list[Column]:
    """Those that bound one of `successes`: by their name if any has a fitting one."""
    named = [each for each in columns if each.is_called(_TRIAL_WORDS)]
    few = columns if len(columns) <= 2 + _MOST_KEYS else []
    for candidates in (named, few):
        if found := [
            c for c in candidates if any(c.bounds(s) for s in successes if not s.is_index)
        ]:
            return found
    return []


def plain_trials(
    layout: Layout, options: Options, rewards: Sequence[Column]
) -> tuple[Column, Column] | None:
    """The trials and the successes, if their names and their numbers leave no doubt."""
    columns = layout.columns
    pairs = [
        (trials, successes)
        for successes in rewards or columns
        for trials in columns
        if successes.is_called(SUCCESS_WORDS) and trials.is_called(_TRIAL_WORDS)
        if successes.largest > 1 and trials.bounds(successes)
    ]
    if len(pairs) != 1 or options.reward_range or options.success_value:
        return None
    rest = [each for each in columns if each not in pairs[0] and not each.is_index]
    outcomes = [each for each in rest if each.wholes and each.is_in_range(options)]
    return pairs[0] if rewards or not outcomes else None


def hint(reward: Column, others: Sequence[Column]) -> str:
    """What else a reward column of large whole numbers could be."""
    if not reward.wholes:
        return ""
    if found := trial_columns(others, [reward]):
        return f"If it counts successes, pass --trials-column with {listed(found)}. "
    if any(each.has_few_words for each in others) or reward.is_called(_COUNT_WORDS):
        return f"If it counts outcomes, pass --count-column {reward}. "
    if reward.is_called(SUCCESS_WORDS):
        return "If it counts successes, add a column of trials, and pass --trials-column. "
    return ""


def check_single(arm: Column, reward: Column, others: Sequence[Column]) -> list[str]:
    """Refuse a log whose rows are evidently no single outcomes. Returns any lesser doubt."""
    warnings = []
    for column in (each for each in others if each.largest > 1 and not each.is_index):
        of_trials = column.is_called(_TRIAL_WORDS) and column.bounds(reward)
        named = column.is_called(_COUNT_WORDS) or (
            column.is_called(_TRIAL_WORDS) and not reward.wholes
        )
        # What else sets rows apart, such as a day. A column that never repeats names one outcome.
        keys = [c for c in others if c is not column and 2 * len(c.counts) <= len(c.cells)]
        tally = sums = False
        if len(keys) <= _MOST_KEYS:
            groups = list(zip(arm.cells, *(each.cells for each in keys), strict=True))
            rows, distinct = len(groups), len(set(groups))
            once = len(set(zip(groups, reward.cells, strict=True))) == rows
            full = len(reward.counts) > 1 and rows >= _FULL * distinct * len(reward.counts)
            sums = of_trials and distinct == rows and reward.largest <= 1
            tally = once and (full or named) and not arm.is_distinct and (full or not of_trials)
        option = "--trials-column" if of_trials and not tally else "--count-column"
        advice = f"If a row stands for that many outcomes, pass {option} {column}"
        if sums or tally:
            raise ValueError(
                f"the column {column} looks like a count. {advice}. "
                "If each row is one outcome, pass --count-column none"
            )
        if of_trials or (column.is_called(_COUNT_WORDS) and not arm.is_distinct):
            warnings.append(f"The column {column} was not used. {advice}.")
    return warnings[:1]
