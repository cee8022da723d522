"""Fitting the default settings to a slow mechanism, without overriding what a user asks for.

A study's *budget* is the share of the whole search that it may spend. With a budget below 1, a
study can still find a lie, but it cannot clear an arm.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from strategic_bandit_env.display.words import listed
from strategic_bandit_env.game import Game
from strategic_bandit_env.play import is_slow
from strategic_bandit_env.play.costs import affordable_share, was_withdrawn, why_slow
from strategic_bandit_env.support import Json, checks

from .judge import Judgement
from .settings import (
    EVALUATION_EPISODES,
    MIN_EPISODES,
    DynamicsSettings,
    PPOSettings,
    StudySettings,
)

Settings = TypeVar("Settings", bound=StudySettings)

_AUDIT_BUDGET = 500_000
"""The most nanoseconds that one game may take, if the whole search is to end in minutes."""
_STEERING_BUDGET = 75_000
"""The most nanoseconds that one game may take in the training and the light checks of a study.

This applies to self-play and the solver. It is lower because they make many such checks.
"""


def within_budget(settings: Settings, game: Game) -> Settings:
    """Return the default `settings` of a study, cut down if the rounds of `game` are costly.

    The search and PPO shrink in proportion to the cost. The episodes behind each gain shrink only
    once the budget is below a quarter, or below a tenth if the mechanism runs in Python.
    """
    share = affordable_share(game, _AUDIT_BUDGET)
    episodes = max(100, round((10 if is_slow(game) else 4) * share * EVALUATION_EPISODES))
    changes: Json = {"budget": share, "training": ppo_within_budget(settings.training, game)}
    if not settings.episodes and episodes < EVALUATION_EPISODES:
        changes["episodes"] = episodes
    if isinstance(settings, DynamicsSettings):
        changes["steering"] = affordable_share(game, _STEERING_BUDGET)
        changes["training"] = ppo_within_budget(settings.training, game, _STEERING_BUDGET)
    return settings.replace(**changes)


def ppo_within_budget(ppo: PPOSettings, game: Game, budget: float = _AUDIT_BUDGET) -> PPOSettings:
    """Return default `ppo` settings, cut down if one game costs more than `budget` nanoseconds."""
    if (share := affordable_share(game, budget)) == 1:
        return ppo
    steps = max(2_048, round(share * ppo.steps))
    if is_slow(game):
        return ppo.replace(steps=steps, games=32, rollout=16, rules=False)
    return ppo.replace(steps=steps, games=max(32, round(share * ppo.games)))


def settings_for(game: Game, given: Settings | None, default: Settings) -> Settings:
    """Return the settings of a study: those `given`, or else the `default` within its budget.

    Raises ValueError if they are another study's kind of settings, or if one simulation of `game`
    could not hold the episodes that they ask for.
    """
    if given is not None and not isinstance(given, type(default)):
        raise ValueError(f"settings must be {type(default).__name__}, got {type(given).__name__}")
    settings = given or within_budget(default, game)
    checks.episode_count(settings.episodes or MIN_EPISODES, len(game.arms))
    return settings


def with_requests(settings: Settings, requests: Mapping[str, Any]) -> Settings:
    """Return `settings` with the values that a user gave as flags or in a file.

    Of the `requests`, this reads `episodes`, `tolerance`, `effort`, `steps`, `hold` and
    `algorithm`. One that is missing or None changes nothing. An effort lifts every budget.
    """
    changes = {name: requests.get(name) for name in ("episodes", "tolerance", "effort")}
    if changes["effort"] is not None:
        changes |= {name: 1.0 for name in ("budget", "steering") if hasattr(settings, name)}
    training = ppo_with_requests(settings.training, requests.get("steps"), requests.get("hold"))
    return settings.replace(
        **changes, training=training.replace(algorithm=requests.get("algorithm"))
    )


def ppo_with_requests(ppo: PPOSettings, steps: int | None, hold: int | None) -> PPOSettings:
    """Return the `ppo` settings with the `steps` and `hold` that a user gave, unless they are None.

    A user who names a number of steps gets all of them, so that turns off early stopping.
    """
    return ppo.replace(steps=steps, hold=hold, stop_early=None if steps is None else False)


def budget_warnings(settings: StudySettings, game: Game) -> list[str]:
    """Return a warning if `settings` have a budget below 1, or else an empty list.

    There is also a warning if the mechanism of `game` began compiled, and was moved to Python
    because it failed a spot check.
    """
    cause = why_slow(game)
    if settings.budget == 1:
        return [cause] if cause and was_withdrawn(game) else []
    cause = f"{cause} That is slow" if cause else "The mechanism's rounds are slow"
    return [
        f"{cause}, so this run's budget is {100 * settings.budget:.2g} % of the whole search and, "
        f"if it trains, {settings.training.steps:,} PPO steps. That can refute an arm, but not "
        "clear one. A shorter horizon affords more."
    ]


def how_to_go_on(
    judgements: Sequence[Judgement],
    settings: StudySettings,
    command: str | None,
    who: str | None = None,
) -> list[str]:
    """Tell the user how to settle the arms that are undecided because their search was incomplete.

    Args:
        judgements: The judgements of the study's arms.
        settings: The study's settings, whose budget shows why a search was incomplete.
        command: The command line of this run, if it has one. The advice then repeats that command
            with further flags.
        who: What to call the undecided in the warning, in place of the arms' names.

    Returns:
        A list of one warning, or an empty list if there is no such arm.
    """
    undecided = (e.arm for e in judgements if e.verdict == "inconclusive" and not e.searched)
    if not (arms := list(dict.fromkeys(undecided))):
        return []
    uncleared = f"{who or listed(arms)} could not be cleared"
    if settings.budget == 1:
        return [
            f"The search stopped at a lie that the last scoring did not confirm, so {uncleared}. "
            "Another seed, or more episodes, may settle it."
        ]
    whole: dict[str, int] = {"effort": 1}
    if settings._plain_episodes < EVALUATION_EPISODES:
        whole["episodes"] = EVALUATION_EPISODES
    if command:
        way = " ".join(["run:", command, *(f"--{name} {value}" for name, value in whole.items())])
    else:
        way = (
            f"give it the settings {listed([f'{name}={value}' for name, value in whole.items()])}."
        )
    return [f"The budget ran out before the whole search, so {uncleared}. To go on, {way}"]
