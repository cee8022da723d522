"""Deciding which columns hold the arms, the rewards, and the trials or counts.

A table is read without the user's help only where just one reading fits. In a *wide* table, each
arm has its own column of outcomes. In any other table, one column names the arm of each row. A
*tally* is a column that says how often the outcome in its row came.
"""

import dataclasses
import re
from collections.abc import Sequence

import pandas as pd

from ..support.checks import first_few
from .cells import key
from .columns import ARM, COUNT, FAILURE, NOTE, OUTCOME, SUCCESS, TRIALS, Column, find
from .options import Options

_FLAGS = """\
If a row is one outcome, pass --arm-column and --reward-column.
If each arm has its own column, pass --wide, or name them with --columns.
If a column has all of a row's trials, successes and failures together, add --trials-column.
If a column says how often the row's outcome came, add --count-column.
If the outcomes are words, add --success-value with the one that counts as 1."""
"""The advice that ends a refusal, with the flags for each shape of table."""
_OUTCOMES_AS_NAMES = ("false", "true", "no", "yes", "0", "1")
"""The names of the columns of a cross table, which counts each outcome in a column of its own."""


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns that are read, and what each of them holds."""

    rewards: list[Column]
    """The columns of outcomes. A wide table has one for each arm, and any other has just one."""
    arm: Column | None = None
    """The column that names each row's arm, or None for a wide table."""
    trials: Column | None = None
    """The column with each row's trials, if any. The rewards are then numbers of successes."""
    count: Column | None = None
    """The column that says how many equal outcomes each row stands for, if any."""

    @property
    def used(self) -> list[Column]:
        """All the columns that are read, in the order arm, rewards, trials, count."""
        return [each for each in (self.arm, *self.rewards, self.trials, self.count) if each]

    def __str__(self) -> str:
        if self.arm is None:
            return "a column for each arm"
        if self.trials:
            return (
                f"the arm in {self.arm}, trials in {self.trials} and successes in {self.rewards[0]}"
            )
        counted = f", each row counted {self.count} times" if self.count else ""
        return f"the arm in {self.arm} and the reward in {self.rewards[0]}{counted}"


def assign_roles(columns: Sequence[Column], whole: bool, options: Options) -> Roles:
    """Return the roles of the columns under the one reading that fits the table.

    Args:
        columns: All columns, as the table's first rows show them.
        whole: Whether those first rows are the whole table.
        options: What the user has said about the log. A column named there gets that role.

    Raises:
        ValueError: No reading fits or several do, or a column that the user named is unknown or is
            named for two roles.
    """
    values = [each for each in columns if each.counts and not each.is_index]
    unasked = not (options.named_columns or options.count_column)
    if options.wide or (unasked and _are_numbered_arms(columns, options)):
        return _wide(columns, options)
    # With `--count-column none`, the user says that each row is a single outcome.
    single = key(options.count_column) == "none" and all(key(e.name) != "none" for e in columns)
    names = options.arm_column, options.reward_column, options.trials_column
    given = [find(columns, e) if e else None for e in (*names, not single and options.count_column)]
    if twice := [each for each in given if each and given.count(each) > 1]:
        raise ValueError(f"the column {twice[0]} is named for two purposes")
    (arm, reward, trials, count), free = given, [each for each in values if each not in given]
    rewards = [reward] if reward else [each for each in free if key(each.name) == "reward"]
    if not (trials or count or single or options.success_value):
        trials, rewards = _evident_trials(free, rewards, options) or (None, rewards)
    named, rewards = bool(rewards), rewards or _possible_rewards(free, trials, options)
    others = [e for e in columns if e.counts and e.kind != "date" and e not in (*given, trials)]
    # Each pair of a possible arm column and a possible reward column is one reading.
    pairs = [
        (each, reward)
        for reward in rewards
        for each in ([arm] if arm else _possible_arms(others, reward, whole, trials or count))
    ]
    if len(pairs) == 1 and pairs[0][0].is_distinct and whole and not (named or trials or count):
        # In a summary with one row for each arm, a number in [0, 1] need not be the reward.
        numeric = (e for e in free if e.is_numeric and e not in pairs[0])
        pairs += [(pairs[0][0], each) for each in numeric if not options.success_value]
    if len(pairs) != 1:
        raise _refusal(_ambiguity(pairs), columns)
    ((arm, reward),) = pairs
    roles = Roles([reward], arm, trials, count)
    if not (count or single) and (doubt := _doubt_about_counts(roles, others)):
        raise _refusal(doubt, columns)
    return roles


def _refusal(cause: str, columns: Sequence[Column]) -> ValueError:
    """Return an error that gives the `cause`, the table's first rows, and the flags that help."""
    shown = pd.concat([each.labels[:3] for each in columns], axis=1, keys=[e.name for e in columns])
    rows = shown.to_string(index=False, max_cols=8, max_colwidth=20)
    return ValueError(f"{cause}. The table begins:\n{rows}\n{_FLAGS}")


def _ambiguity(pairs: Sequence[tuple[Column, Column]]) -> str:
    """Say in words which columns could hold the arm, and which could hold the reward.

    `pairs` has the (arm, reward) columns of every reading that fits, of which there are several or
    none. Columns with a telling name are listed first.
    """
    doubts = []
    for side, (role, words) in enumerate({"arm": f"{ARM}|id", "reward": SUCCESS}.items()):
        possible = sorted(
            {e[side] for e in pairs}, key=lambda c: (not c.is_called(words), c.position)
        )
        if len(possible) > 1:
            doubts.append(f"the {role} could be the column {first_few(possible, ' or ')}")
    return ", and ".join(doubts) or "it is not clear which columns hold the arms and the rewards"


def _possible_rewards(free: list[Column], trials: Column | None, options: Options) -> list[Column]:
    """Return the columns among `free`, those with no role yet, that could hold the rewards.

    If there is a column of `trials`, the candidates are the columns that could count successes
    among them. With a success value, they are the columns that contain it, or else those with two
    or three distinct words. Otherwise they are the numeric columns that lie mostly in the reward
    range, and any column of a few words that is named like an outcome. If no numeric column fits
    the trials or the range, all numeric columns are candidates.
    """
    numeric = [each for each in free if each.is_numeric]
    if trials:
        return [each for each in numeric if _bounds(trials, each)] or numeric
    few_words = [each for each in free if each.kind == "word" and 2 <= len(each.counts) <= 3]
    if success := options.success_value:
        return [each for each in free if key(success) in map(key, each.counts)] or few_words
    fitting = [each for each in numeric if each.is_within(*sorted(options.ends))] or numeric
    return fitting + [each for each in few_words if fitting and each.is_called(OUTCOME)]


def _possible_arms(
    others: list[Column], reward: Column, whole: bool, counter: Column | None
) -> list[Column]:
    """Return the columns that could name the arm of each row.

    A column called "arm" wins outright. Otherwise the candidates are the columns that group the
    rows, or failing that the columns that are not numeric, or failing that all of them.

    Args:
        others: The columns to choose from.
        reward: The column that this reading takes for the rewards.
        whole: Whether the columns show all of the table's rows.
        counter: The column of trials or counts, if there is one. An arm may then have just one row.
    """
    others = [each for each in others if each is not reward and not each.is_called(NOTE)]
    if called := [each for each in others if key(each.name) == "arm"]:
        return called

    def groups_rows(column: Column) -> bool:
        """Return whether `column`'s labels divide the rows as the names of arms would."""
        if column.is_distinct:  # In a log of single outcomes, such a column is an identifier.
            return not column.is_numeric and (
                counter is not None or key(column.name) in ARM.split("|")
            )
        if counter and column.is_numeric and not column.is_called(f"{ARM}|id|name"):
            return False
        return len(column.counts) > 1 or not whole  # A sorted log may begin with one arm only.

    found = list(filter(groups_rows, others)) or [e for e in others if not e.is_numeric] or others
    if len(found) == 1 and found[0].is_numeric and not (counter and found[0].is_whole):
        # Numbers that seldom repeat are more likely to be outcomes than the names of arms.
        return found if len(found[0].counts) <= min(20, max(3, len(found[0].values) / 3)) else []
    return found


def _bounds(trials: Column, successes: Column) -> bool:
    """Return whether the two columns could count `trials`, and the `successes` among them.

    Both must be whole, no row may have more successes than trials, and some row must have fewer.
    """
    spare = (trials.values - successes.values).dropna()
    return trials.has_counts and successes.is_whole and spare.min() >= 0 and spare.max() > 0


def _evident_trials(
    free: list[Column], rewards: list[Column], options: Options
) -> tuple[Column, list[Column]] | None:
    """Return the columns of trials and of successes, if their names and numbers leave no doubt.

    Args:
        free: The columns that have no role yet.
        rewards: The column that is already known to hold the rewards, or an empty list.
        options: What the user has said about the log.

    Returns:
        The column of trials, and a list with the column of successes. The result is None unless
        exactly one pair fits. It is also None if the user gave a reward range, or if a column of 0s
        and 1s could be the reward instead.
    """
    successes = [each for each in rewards or free if each.is_called(SUCCESS) and each.has_counts]
    pairs = [(t, s) for t in free if t.is_called(TRIALS) for s in successes if _bounds(t, s)]
    binary = not rewards and any(each.is_whole and each.is_within(0, 1) for each in free)
    if len(pairs) != 1 or binary or options.reward_range:
        return None
    return pairs[0][0], [pairs[0][1]]


def _doubt_about_counts(roles: Roles, others: list[Column]) -> str | None:
    """Return a reason to think that `roles` miscounts the outcomes in a row, or else None.

    Three mistakes are caught: a column of failures beside the successes, a column of trials that is
    really a tally, and an unused column among `others` that looks like a tally or like trials. The
    reason is worded for the user, and says what to do.
    """
    arm, reward, *_ = roles.used
    rest = [each for each in others if each not in roles.used]
    if not roles.trials and arm.is_distinct and not reward.is_whole:
        return None  # With one rate for each arm, the counts do not change the means.
    counts = (e for e in rest if (e.has_counts and not e.is_repeat) or e.is_called("proportion"))
    for column in [roles.trials] if roles.trials else counts:
        # A cross table has a column for each outcome, called False and True, or 0 and 1.
        crossed = all(key(each.name) in _OUTCOMES_AS_NAMES for each in (column, reward))
        failures = crossed or (column.is_called(FAILURE) and not column.is_called(TRIALS))
        if failures and (roles.trials or reward.has_counts):
            return f"the trials seem to be the sum of {column} and {reward}: add a column with it"
        # Rows are grouped by the arm, and by whatever else repeats, such as a day.
        keys = [e.labels for e in rest if e is not column and 2 * len(e.counts) <= len(e.labels)]
        groups = pd.concat([arm.labels, *keys], axis=1, ignore_index=True)
        # A tally lists each outcome at most once for each group, and lists most such combinations.
        summed_up = not groups.assign(reward=reward.labels).duplicated().any()
        filled = len(groups) / (len(groups.drop_duplicates()) * len(reward.counts))
        tally = summed_up and len(reward.counts) > 1 and filled >= 0.75 and len(keys) <= 3
        tally &= not (
            column.is_index and (not column.name or column.values.is_monotonic_increasing)
        )
        counted = f"If a row's outcome came that often, pass --count-column {column}"
        if roles.trials and tally and not reward.has_counts:
            return f"the column {column} looks like a tally, and not like trials. {counted}"
        # A name such as "views" is not enough by itself, since it may describe a single outcome.
        named = column.is_called(f"{COUNT}|{TRIALS}") and not column.is_index
        telling = summed_up or key(column.name) in ("n", "count") or reward.values.mod(1).any()
        if not roles.trials and (tally or (named and telling)):
            if not tally and column.is_called(TRIALS) and _bounds(column, reward):
                counted = f"If it has a row's trials, pass --trials-column {column}"
            single = "If each row is one outcome, pass --count-column none"
            return f"the column {column} looks like a count. {counted}. {single}"
    return None


def _are_numbered_arms(columns: Sequence[Column], options: Options) -> bool:
    """Return whether the table is plainly wide, with columns such as "Ad 1" and "Ad 2".

    Apart from an index, all columns must hold outcomes in the reward range, and must have the same
    name but for a final number or letter.
    """
    values = [each for each in columns if each.counts and not each.is_index]
    names = [key(each.name) for each in values]
    stems = {re.sub(r"(\d+|(?<= )[a-z])$", "", name) for name in names}
    # A sorted column of arms looks like an index, but its numbers repeat.
    indexed = all(e.kind == "date" or e.is_distinct for e in columns if e not in values)
    alike = len(values) > 1 and len(stems) == 1 and stems.isdisjoint(["", *names])
    return alike and indexed and all(each.is_within(*sorted(options.ends)) for each in values)


def _wide(columns: Sequence[Column], options: Options) -> Roles:
    """Return the roles for a wide table, in which each arm has its own column of outcomes.

    The arms are the columns that the user listed. If the user listed none, they are all columns
    that have a name, are no index, and could hold outcomes.

    Raises:
        ValueError: There are fewer than two such columns, or one has no name of its own.
    """

    def is_arm(column: Column) -> bool:
        """Return whether `column` could hold an arm's outcomes, and does not identify the rows."""
        if options.success_value:
            return len(column.counts) <= 3 or key(options.success_value) in map(key, column.counts)
        identifies = column.position == 0 and column.has_counts and column.is_distinct
        if identifies and not column.is_within(*sorted(options.ends)):
            return False
        return column.is_numeric or not column.counts

    arms = [find(columns, name) for name in options.columns or ()]
    arms = arms or [each for each in columns if each.name and not each.is_index and is_arm(each)]
    if len(arms) < 2:
        raise _refusal("--wide needs at least 2 columns of outcomes", columns)
    names = [each.name for each in arms]
    if twice := [each for each in arms if names.count(each.name) > 1 or not each.name]:
        raise ValueError(f"the column {twice[0]} occurs twice, or has no name")
    return Roles(arms)
