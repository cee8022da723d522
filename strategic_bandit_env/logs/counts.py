"""Noticing that a row stands for many outcomes. Read as one, it would give a wrong mean."""

from collections.abc import Sequence

from . import words
from .columns import Column, listed
from .layout import Layout
from .options import Options

_MOST_KEYS = 3
_FULL = 0.75
"""A tally lists at least this share of the outcomes for each arm. It may omit the unseen."""


def trial_columns(columns: Sequence[Column], successes: Sequence[Column]) -> list[Column]:
    """Those that bound one of `successes`: by their name if any has a fitting one."""
    columns = [c for c in columns if not c.is_called(f"{words.NAME} {words.FAILURE}")]
    named = [each for each in columns if each.is_called(words.TRIALS)]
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
        if successes.is_called(words.SUCCESS) and trials.is_called(words.TRIALS)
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
    if failures := [each for each in others if each.is_called(words.FAILURE)]:
        return f"If it counts successes, {_add_trials(failures[0])}. "
    if any(each.has_few_words for each in others) or reward.is_called(words.COUNT):
        return f"If it counts outcomes, pass --count-column {reward}. "
    if reward.is_called(words.SUCCESS):
        return "If it counts successes, add a column of trials, and pass --trials-column. "
    return ""


def _add_trials(failures: Column) -> str:
    return f"add a column with the sum of the successes and {failures}, and pass --trials-column"


def check_trials(
    arm: Column, reward: Column, trials: Column, others: Sequence[Column]
) -> list[str]:
    """Refuse trials that are evidently none. Returns any lesser doubt."""
    if trials.is_called(words.FAILURE) and not trials.is_called(words.TRIALS):
        raise ValueError(f"the column {trials} seems to count failures: {_add_trials(trials)}")
    if reward.largest == 1 and _Grouping(arm, reward, others).is_full_tally:
        return [
            f"The column {reward} was read as 0 or 1 successes in all of a row's trials. "
            f"If it is an outcome that came so often, pass --count-column {trials} instead."
        ]
    return []


class _Grouping:
    """The rows by arm, and by whatever else sets them apart, such as a day."""

    def __init__(self, arm: Column, reward: Column, others: Sequence[Column]) -> None:
        # A column that never repeats names one outcome.
        keys = [each for each in others if 2 * len(each.counts) <= len(each.cells)]
        self.has_one_row_each = self.has_each_outcome_once = self.is_full_tally = False
        if len(keys) <= _MOST_KEYS:
            groups = list(zip(arm.cells, *(each.cells for each in keys), strict=True))
            rows, distinct, outcomes = len(groups), len(set(groups)), len(reward.counts)
            once = len(set(zip(groups, reward.cells, strict=True))) == rows
            self.has_one_row_each = distinct == rows
            self.has_each_outcome_once = once = once and not arm.is_distinct
            self.is_full_tally = once and outcomes > 1 and rows >= _FULL * distinct * outcomes


def check_single(arm: Column, reward: Column, others: Sequence[Column]) -> list[str]:
    """Refuse a log whose rows are evidently no single outcomes. Returns any lesser doubt."""
    warnings = []
    for column in (each for each in others if each.largest > 1):
        rows = _Grouping(arm, reward, [each for each in others if each is not column])
        of_trials = column.is_called(words.TRIALS) and column.bounds(reward)
        of_trials &= not column.is_called(words.IDENTIFIER)
        named = column.is_called(words.COUNT) or (
            column.is_called(words.TRIALS) and not reward.wholes
        )
        sums = of_trials and rows.has_one_row_each and reward.largest <= 1
        tally = rows.is_full_tally or (rows.has_each_outcome_once and named and not of_trials)
        option = "--trials-column" if of_trials and not tally else "--count-column"
        advice = f"If a row stands for that many outcomes, pass {option} {column}"
        if column.is_index:  # pandas leaves a count under the name of what it counted.
            doubtful = rows.is_full_tally and not column.is_in_order
        elif sums or tally:
            raise ValueError(
                f"the column {column} looks like a count. {advice}. "
                "If each row is one outcome, pass --count-column none"
            )
        else:
            doubtful = of_trials or (column.is_called(words.COUNT) and not arm.is_distinct)
        if doubtful:
            warnings.append(f"The column {column} was not used. {advice}.")
    return warnings[:1]
