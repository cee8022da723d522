"""Which column holds what. A log that can be read in two ways is refused, with both."""

import dataclasses
import re
from collections.abc import Sequence

from . import counts, words
from .columns import Column, find, listed
from .layout import Layout
from .options import Options
from .outcomes import WORDS_HINT
from .values import key

NO_COLUMN = "none"
"""As the count column: each row is one outcome."""

_WIDE_HINT = "If each column is an arm, pass --wide instead, or --columns to name some"


@dataclasses.dataclass(frozen=True)
class Roles:
    rewards: list[Column]
    """With no `arm`, one for each arm. Otherwise just one."""
    arm: Column | None = None
    trials: Column | None = None
    count: Column | None = None
    hint: str = ""
    """How else to read the file, should a reward be out of range."""
    warnings: Sequence[str] = ()

    def __str__(self) -> str:
        if self.arm is None:
            return "a column for each arm"
        if self.trials:
            held = f"trials in {self.trials} and successes in {self.rewards[0]}"
            return f"the arm in {self.arm}, {held}"
        counted = f", each row counted {self.count} times" if self.count else ""
        return f"the arm in {self.arm} and the reward in {self.rewards[0]}{counted}"


def assign_roles(layout: Layout, options: Options) -> Roles:
    named = options.arm_column, options.reward_column, options.trials_column, options.count_column
    if options.wide or (not any(named) and _is_plainly_wide(layout, options)):
        return _wide(layout, options)
    columns = layout.columns
    single = key(options.count_column or "") == NO_COLUMN
    single &= all(key(each.name) != NO_COLUMN for each in columns)
    arm, reward, trials, count = given = [
        find(columns, name) if name else None for name in (*named[:3], None if single else named[3])
    ]
    if twice := [each for each in given if each and given.count(each) > 1]:
        raise ValueError(f"the column {twice[0]} is named for two purposes")
    free = [each for each in columns if each.filled and each not in given]
    arms = [arm] if arm else [each for each in free if key(each.name) == "arm"]
    rewards = [reward] if reward else [each for each in free if key(each.name) == "reward"]
    unsure = not (trials or count or single)
    if unsure and (plain := counts.plain_trials(layout, options, rewards)):
        trials, rewards, unsure = plain[0], [plain[1]], False
    free = [each for each in free if each is not trials]
    arm, reward = _pick(layout, options, free, arms, rewards, trials)
    others = [each for each in free if each not in (arm, reward)]
    warnings = counts.check_single(arm, reward, others) if unsure else []
    warnings += counts.check_trials(arm, reward, trials, others) if trials else []
    wordy = [each for each in others if each.has_few_words]
    if not (rewards or trials or options.success_value):
        warnings += [
            f"The reward was taken from {reward}, not from {each}. {WORDS_HINT}."
            for each in wordy
            if each.is_called(words.OUTCOME)
        ]
    hint = counts.hint(reward, others) if unsure else ""
    if wordy and not rewards:
        hint += f"{WORDS_HINT}. "
    if arm.is_numeric and not arms and _could_be_wide(layout, options):
        hint += f"{_WIDE_HINT}. "
    return Roles([reward], arm, trials, count, hint, warnings)


def _outcome_columns(layout: Layout) -> list[Column]:
    undated = (each for each in layout.columns if each.filled and not each.has_dates)
    return [each for each in undated if not (each.is_index or _is_identifier(each))]


def _is_identifier(column: Column) -> bool:
    seldom_repeats = 2 * len(column.counts) > len(column.filled)
    return column.is_called(words.IDENTIFIER) and column.largest > 1 and seldom_repeats


def _could_be_wide(layout: Layout, options: Options) -> bool:
    """Whether all columns hold numbers, or all but one hold outcomes of one kind."""
    columns = _outcome_columns(layout)
    if all(each.is_numeric for each in columns):
        return True
    rewards = [each for each in columns if each.is_in_range(options)]
    alike = [c for c in columns if c.has_few_words and c.counts.keys() & columns[-1].counts.keys()]
    return max(len(rewards), len(alike)) >= max(2, len(columns) - 1)


def _is_plainly_wide(layout: Layout, options: Options) -> bool:
    """Whether all columns hold outcomes, and are named alike but for a number or a letter."""
    columns = _outcome_columns(layout)
    names = [key(each.name) for each in columns]
    stems = {re.sub(r"(\d+|(?<= )[a-z])$", "", name) for name in names}
    alike = len(stems) == 1 and stems.isdisjoint(["", *names])
    # A sorted column of arms looks like an index.
    alike &= all(
        each.has_dates or each.is_distinct for each in layout.columns if each not in columns
    )
    return alike and len(columns) > 1 and all(each.is_in_range(options) for each in columns)


def _wide(layout: Layout, options: Options) -> Roles:
    def is_arm(column: Column) -> bool:
        if options.success_value:
            return any(map(options.is_success, column.counts)) or len(column.counts) <= 3
        identifies = column.wholes and column.is_distinct and not column.is_in_range(options)
        return column.is_numeric and not (identifies and column.position == 0)

    arms = [each for each in _outcome_columns(layout) if each.name and is_arm(each)]
    arms += [each for each in layout.columns if each.name and not each.filled]  # Not yet, perhaps.
    if options.columns:
        arms = [find(layout.columns, name) for name in options.columns]
        if twice := [each for each in arms if arms.count(each) > 1 or not each.name]:
            raise ValueError(f"the column {twice[0]} is listed twice, or has no name")
    if len(arms) < 2:
        raise ValueError(f"--wide needs at least 2 columns of outcomes. {WORDS_HINT}")
    names = [each.name for each in arms]
    if twice := [each for each in arms if names.count(each.name) > 1]:
        raise ValueError(f"two columns are called {twice[0]}: give each arm its own name")
    if options.columns:
        return Roles(arms)
    rest = [each for each in layout.columns if each.filled and each not in arms]
    warnings = [f"Columns not taken for an arm: {listed(rest, ', ')}."] * bool(rest)
    return Roles(arms, hint="If that column is no arm, pass --columns. ", warnings=warnings)


def _pick(
    layout: Layout,
    options: Options,
    free: list[Column],
    named_arms: list[Column],
    named_rewards: list[Column],
    trials: Column | None,
) -> tuple[Column, Column]:
    """The arm column and the reward column."""
    undated = [each for each in free if not each.has_dates]
    numeric = [each for each in undated if each.is_numeric and not each.is_index]

    def groups_rows(column: Column) -> bool:
        # The beginning of a sorted file may show only one arm.
        varied = len(column.counts) > 1 or not layout.whole_file
        counted = trials is not None and column.is_numeric and not column.is_called(words.NAME)
        return varied and not column.is_distinct and not counted

    def measures(column: Column) -> bool:
        """Numbers that seldom repeat are more likely to be outcomes than the names of arms."""
        return column.is_numeric and len(column.counts) > min(20, max(3, len(column.filled) / 3))

    # Each list of candidates is tried only if the stricter ones before it leave no reading.
    labels = [each for each in undated if not each.is_numeric]
    arm_lists = [named_arms] if named_arms else [[*filter(groups_rows, undated)], labels, undated]
    reward_lists = [
        [each for each in undated if each.is_in_range(options)],
        numeric,
        [each for each in undated if each.has_a_number and not each.is_index],
    ]
    if named_rewards:
        reward_lists = [named_rewards]
    elif trials:
        reward_lists = [[each for each in numeric if trials.bounds(each)], numeric]
    elif options.success_value:
        holding = [each for each in undated if any(map(options.is_success, each.counts))]
        called = [each for each in undated if options.is_success(each.name)]
        reward_lists = [holding, called, [each for each in undated if each.has_few_words]]
    advice = _other_shapes(layout, options, trials)
    for rewards in reward_lists:
        for arms in arm_lists:
            pairs = [(arm, reward) for arm in arms for reward in rewards if arm is not reward]
            if len(pairs) == 1 and not named_arms and measures(pairs[0][0]):
                raise ValueError(
                    f"the column {pairs[0][0]} could hold arms or outcomes: "
                    f"pass --arm-column and --reward-column{advice}"
                )
            # In a summary, a number that happens to lie in range says nothing about its meaning.
            summary = len(pairs) == 1 and layout.whole_file and pairs[0][0].is_distinct
            if summary and not (named_rewards or trials or options.success_value):
                arm = pairs[0][0]
                pairs = [(arm, each) for each in numeric if each is not arm] or pairs
            if len(pairs) == 1:
                return pairs[0]
            if pairs:
                raise ValueError(_ambiguity(pairs) + advice)
    raise ValueError(
        f"cannot tell the arms and the rewards among the columns {listed(layout.columns, ', ')}: "
        f"pass --arm-column and --reward-column{advice}"
    )


def _other_shapes(layout: Layout, options: Options, trials: Column | None) -> str:
    if trials:
        return ""
    columns, advice = _outcome_columns(layout), []
    if _could_be_wide(layout, options) and not options.arm_column:
        advice.append(_WIDE_HINT)
    if found := counts.trial_columns(columns, [each for each in columns if each.largest > 1]):
        advice.append(f"If a row sums up the trials in {listed(found)}, pass --trials-column too")
    wordy = [each for each in columns if each.has_few_words]
    if not options.success_value and (len(wordy) > 1 or not any(c.is_numeric for c in columns)):
        advice.append(WORDS_HINT)
    return "".join(f". {each}" for each in advice)


def _ambiguity(pairs: list[tuple[Column, Column]]) -> str:
    doubts = []
    likely = {"arm": words.NAME, "reward": f"{words.OUTCOME} {words.SUCCESS}"}
    for role, options in zip(likely, zip(*pairs, strict=True), strict=True):
        candidates = sorted(set(options), key=lambda c: (not c.is_called(likely[role]), c.position))
        if len(candidates) > 1:
            doubts.append(
                f"the {role} could be the column {listed(candidates)}: pass --{role}-column"
            )
    return "; ".join(doubts)
