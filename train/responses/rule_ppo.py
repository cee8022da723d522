"""PPO that picks among simple rules, in runs at several holds. Importing this loads torch.

A *hold* is the number of pulls for which the learner keeps one decision. A *menu* lists the rules
that it can pick, each a kind and a level, such as "report at most 0.8". The learner also picks a
small *shift*, which is added to the level.

Rules find lies that fractions miss. One fraction cannot follow the reward in hand, and noise on it
stays near the present policy. A rule does follow the reward, and one draw from a menu can land on
the far side of a plateau.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.menu import Inputs, Menu, MenuPolicy
from strategic_bandit_env.agents.playbook import Amount, Condition, Playbook, Quantity, Rule
from strategic_bandit_env.display import Progress
from strategic_bandit_env.engine.observation import OBSERVATION
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.envs.views import VIEW
from strategic_bandit_env.game import Honest
from strategic_bandit_env.support import Json

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from . import checkpoints, sb3_models
from .checkpoints import EarlyStop, Outcome
from .gain_envs import PILOT_EPISODES, MenuVecEnv
from .ppo import Learner, algorithm_of
from .trainers import Trainer

_LEVELS = [twentieths / 20 for twentieths in range(1, 20)]
MENU = Menu(
    rules=(
        ("cap", 0.0),
        ("price", 0.0),
        *((kind, level) for kind in ("cap", "share", "threshold", "mean") for level in _LEVELS),
        *(("rounding", step) for step in (0.1, 0.2, 0.25, 0.5)),
    ),
    shifts=(0, 0.001, -0.005, 0.005, -0.01, 0.01, -0.015, 0.015, -0.02, 0.02, 0.025),
)
"""The rules and shifts that are offered in every game. `agents.menu` defines each kind of rule."""
_RULES_ON_CREDIT = (
    ("top-up", 1.0),
    *((kind, level) for kind in ("top-up", "steady", "mean-on-credit") for level in _LEVELS),
)
"""Further rules, which overstate, for an arm that has credit."""
_RULES_FOR_A_PRICE = (
    *((kind, level) for kind in ("price", "under-price") for level in _LEVELS[:10]),
    *(("times-price", level) for level in _LEVELS),
)
"""Further rules for an arm to which the mechanism announces a price."""
_PAIRS = spaces.MultiDiscrete([*MENU.shape])
"""An action space of (rule, shift) pairs, for asking whether an algorithm can learn such pairs."""

_STANDING = tuple(name for name in OBSERVATION if name not in ("turn", "reward", "one_over_arms"))
"""The entries of an observation that say how the arm stands in the game."""
FOR_MANY_PULLS = Inputs(_STANDING, ("time", "log_pulls", "price"))
"""The inputs of a learner whose hold is over 1. The reward in hand would only be noise to it."""
FOR_ONE_PULL = Inputs(
    (*_STANDING, "reward", "report_1_ago", "report_2_ago", "report_3_ago"),
    (*FOR_MANY_PULLS.stepped, "reward", "report_1_ago", "reward_over_last_report"),
    periods=tuple(range(2, 13)),
)
"""The inputs of a learner that decides at every pull. They add the reward in hand, its last three
reports, and its place in each cycle of 2 to 12 pulls."""


class Style(NamedTuple):
    """The settings of a rule learner that depend on how many decisions it makes in a game."""

    head_start: float
    """The initial logit of the rule with which the learner begins. The other rules' are about 0."""
    exactness: float
    """The initial logit of leaving a rule's level unshifted."""
    gamma: float
    """The discount factor, if rewards are stepwise."""
    gae_lambda: float
    """The λ of generalised advantage estimation, if rewards are stepwise."""


_FEW_DECISIONS = Style(head_start=2.0, exactness=1.0, gamma=1.0, gae_lambda=1.0)
_MANY_DECISIONS = Style(head_start=5.0, exactness=3.0, gamma=0.9, gae_lambda=0.5)
"""A learner with many decisions starts close to one rule. If it explored broadly, it would only
ever see games that it has already lost."""
_MANY = 18
"""A learner has many decisions if it makes more than this number in a game."""
_ENTROPY = 0.01
"""The weight of the entropy bonus at the start of training."""

_TIME_SCALES = ((1, 0.04), (14, 0.6), (math.inf, 0.5))
"""For each main run: its decisions in a game of honest play, and its share of the settings' steps.
Infinity stands for a decision at every pull."""
_SHORT_HOLDS = (100, 10)
"""The holds of further runs, which fill the gap before a hold of 1 if the arm has enough pulls."""
_SHORT_HOLD_SHARE = 0.4
"""The share of the settings' steps that each of those further runs gets."""
_SECOND_TRY = (7, 0.4)
"""The decisions and the share of the steps of one more run, for an arm that has gained. It is worth
making because runs with few decisions end on different peaks."""
_LUCKY = 0.05
"""If the best gain has a standard error above this share of it, luck decides which peak a run ends
on. The second try then repeats the best run, with a hold one pull shorter."""
_PATIENCE = 0.11
"""A run is given up unless it gains within this share of the settings' steps. If an earlier run has
gained, it gets twice as long."""
_BEHIND = 0.25
"""If an earlier run has gained, a run must by then have passed this share of the best gain."""
_SHORT_GAME = 1_000
"""The longest horizon at which self-play has a learner that decides at every pull."""
_CURVE_DECISIONS = 50_000
"""The games behind one point of a learning curve are limited to about so many decisions in all."""


class RuleLearner(Learner):
    """A learner whose action picks a rule from a menu, to follow until its next decision.

    It makes more and smaller updates than a learner of fractions does.

    Args:
        matchup: The arm that learns, its rivals, the game and the seed.
        settings: How to train, including the hold.
        trainer: The algorithm, the user's callbacks and the log folder.
        decisions: The number of decisions that the learner is expected to make in a game.
        start: At first, the learner favours the rule that comes nearest to this constant fraction.
    """

    def __init__(
        self,
        matchup: Matchup,
        settings: PPOSettings,
        trainer: Trainer,
        decisions: float,
        start: float = 1.0,
    ) -> None:
        settings = settings.replace(
            games=max(1, settings.games // 2),
            rollout=max(2, settings.rollout // (4 if decisions <= 1 else 2)),
            batch_size=max(2, settings.batch_size // 2),
            learning_rate=1.5 * settings.learning_rate,
        )
        algorithm, self.name = algorithm_of(settings, trainer), f"rule-for-{settings.hold}"
        rules = MENU.rules + (_RULES_ON_CREDIT if matchup.can_overstate else ())
        rules += _RULES_FOR_A_PRICE if _is_told_a_price(matchup) else ()
        menu = Menu(rules, MENU.shifts if sb3_models.takes(algorithm, _PAIRS) else (0,))
        inputs = FOR_ONE_PULL if settings.hold == 1 else FOR_MANY_PULLS
        inputs = replace(inputs, plain=inputs.plain + matchup.game.shape.extra_entries)
        own = settings.replace(games=sb3_models.games_for(algorithm, settings))
        self._view = env = MenuVecEnv(matchup, own, menu, inputs, decisions)
        style = _MANY_DECISIONS if decisions > _MANY else _FEW_DECISIONS
        gamma, trace = (style.gamma, style.gae_lambda) if env.stepwise else (1.0, 1.0)
        options = {"gamma": gamma, "gae_lambda": trace, "ent_coef": _ENTROPY}
        # On inputs that come in steps, a linear critic does as well as a network, and costs less.
        super().__init__(env, settings, trainer, start, options, {"critic": []})
        getattr(self._model, VIEW).update(menu=asdict(menu), inputs=asdict(inputs))
        if (biases := sb3_models.output_biases(self._model)) is not None:
            # `shares` maps each output whose rule reports a constant fraction to that fraction.
            # Output 0 is honest play, and a cap of 0 is silence. The one nearest `start` leads.
            shares = {1 + place: e for place, (kind, e) in enumerate(menu.rules) if kind == "share"}
            shares |= {0: 1.0, 1 + menu.rules.index(("cap", 0.0)): 0.0}
            first = min(shares, key=lambda place: abs(shares[place] - start))
            # The shifts' outputs, if there are any, follow the rules'. The first shift is 0.
            shift_biases = biases[menu.shape[0] :]
            biases[first], shift_biases[:1] = style.head_start, style.exactness

    def _anneal(self, left: float) -> None:
        """Scale the learning rate and the entropy bonus, given the share of training `left`.

        The bonus ends after two thirds of training, so that the likeliest rule is then the one
        being played. A rate that a user's subclass of the algorithm has set is left alone.
        """
        if "ent_coef" not in self._own:
            self._model.ent_coef = _ENTROPY * max(0.0, 1.5 * left - 0.5)
        super()._anneal(left)

    @staticmethod
    def is_at_rest(curve: Sequence[Json], checkpoints: int = 5) -> bool:
        """Return whether the last so many `checkpoints` of `curve` played alike, and gained.

        A learner without a gain is never at rest, because honest play can stay its likeliest rule
        for a long time while it learns.
        """
        return curve[-1]["gain"] > 0 and Learner.is_at_rest(curve, checkpoints)

    def _policy(self, layers: sb3_models.Layers) -> Policy:
        """Return the network with these `layers` as a `MenuPolicy`.

        Such a policy expects a score for every rule and every shift. If the menu has only one
        shift, the network has no output for it, so a column of zeros is added to the last layer.
        """
        view, (*inner, (weights, biases)) = self._view, layers
        more = 0, sum(view.menu.shape) - len(biases)
        last = np.pad(weights, ((0, 0), more)), np.pad(biases, more)
        return MenuPolicy([*inner, last], view.hold, view.menu, view.inputs, self._description)


def _is_told_a_price(matchup: Matchup) -> bool:
    """Return whether the mechanism ever announces a price to the arm, when all play honestly.

    The test plays an arm that turns silent on hearing a price, and sees whether any report changes.
    The rivals and the seed of `matchup` play no part, since a learner in self-play has to keep one
    menu throughout.
    """
    among_honest = Matchup(matchup.game, matchup.arm, {}, 0)
    listening = Playbook([Rule(Amount(0), (Condition(Quantity(Sense.PRICE), (1e-9,)),))])
    honest, quiet = (among_honest.play(e, 0, PILOT_EPISODES) for e in (Honest(), listening))
    return not np.array_equal(honest.reports, quiet.reports)


def picks_rules(algorithm: object) -> bool:
    """Return whether the SB3 class `algorithm` can learn discrete actions, and so pick rules."""
    return any(sb3_models.takes(algorithm, each) for each in (_PAIRS, spaces.Discrete(2)))


def train_at_each_hold(
    matchup: Matchup, settings: PPOSettings, trainer: Trainer, progress: Progress | None
) -> list[Outcome]:
    """Train a rule learner from scratch at each of several holds.

    No hold suits every lie: some pay only if kept up for thousands of pulls, and some are told in a
    single pull. A run that gains nothing, or far less than an earlier one, is given up early.

    Args:
        matchup: The arm that learns, its rivals, the game and the seed.
        settings: How to train. If they give a hold, there is just one run, with that hold.
        trainer: The algorithm, the user's callbacks and the log folder.
        progress: A function that is called with the share of the work that is done, or None.

    Returns:
        The outcome of each run that was made, in order.
    """
    pulls = max(matchup.play(Honest(), 0, PILOT_EPISODES).pulls[:, matchup.index].mean(), 1)
    if settings.hold:
        return [_run(matchup, settings, trainer, pulls / settings.hold, None, progress)]
    runs: dict[int, Outcome] = {}
    planned = _planned_runs(matchup.game.horizon, pulls)
    for done, (hold, share) in enumerate(planned, start=1):
        own, decisions = settings.replace(steps=math.ceil(share * settings.steps)), pulls / hold
        gainers = (each for each in runs.values() if each.kept.settings["gained"])
        leader = max(gainers, key=lambda each: each.point["gain"], default=None)
        early_stop, extra = EarlyStop(_PATIENCE * settings.steps, 0.0), done == len(planned)
        if leader:
            early_stop = EarlyStop(2 * early_stop.steps, _BEHIND * leader.point["gain"])
        # The last planned run is the second try, which is made only if some run has gained.
        if extra and leader and _is_lucky(leader, matchup.game.horizon):
            hold, decisions = leader.kept.hold - 1, pulls / leader.kept.hold
            own = settings.replace(steps=leader.kept.settings["ppo"]["steps"])
        if hold not in runs and (leader or not extra) and not trainer.stopped:
            runs[hold] = _run(matchup, own.replace(hold=hold), trainer, decisions, early_stop)
        if progress:
            progress(done / len(planned))
    return list(runs.values())


def _planned_runs(horizon: int, pulls: float) -> list[tuple[int, float]]:
    """Plan the runs for an arm that gets so many `pulls` of `horizon` rounds in honest play.

    Returns:
        Each run's hold, and its share of the settings' steps. The holds fall from the whole game to
        one pull, by factors of about ten. After them comes the second try: a run with an
        intermediate hold, which the caller makes only if an earlier run has gained.
    """
    once, few, every, again = (
        (_hold(horizon, pulls, decisions), share)
        for decisions, share in (*_TIME_SCALES, _SECOND_TRY)
    )
    between = [(hold, _SHORT_HOLD_SHARE) for hold in _SHORT_HOLDS if 2 * hold <= few[0]]
    return [once, few, *between, every, again]


def _hold(horizon: int, pulls: float, decisions: float) -> int:
    """Return the hold with which an arm makes about so many `decisions` in so many `pulls`.

    A single decision is held for the whole `horizon`, however many pulls the arm then gets.
    """
    return horizon if decisions == 1 else max(1, math.ceil(pulls / decisions))


def holds(horizon: int, pulls: float, hold: int | None) -> list[tuple[int, float]]:
    """Plan the rule learners of self-play, which go on training while an arm's pulls change.

    A hold of 1 has inputs of its own, so only the last learner ever has it. A long game goes
    without that learner, as a rival's network at every pull would make it hundreds of times as
    slow.

    Args:
        horizon: The number of rounds in a game.
        pulls: The arm's present mean number of pulls in a game.
        hold: The hold that the user asked for, if any. There is then just one learner.

    Returns:
        Each learner's hold, and its share of the steps.
    """
    if hold:
        return [(hold, 1.0)]
    *longer, (_, share) = _TIME_SCALES
    found = [(max(2, _hold(horizon, pulls, decisions)), each) for decisions, each in longer]
    return [*found, (1, share)] if horizon <= _SHORT_GAME else found


def _is_lucky(run: Outcome, horizon: int) -> bool:
    """Return whether the gain of `run` is so noisy that the run is worth repeating.

    The repeat has a hold one pull shorter. So the answer is False for a hold of the whole `horizon`
    or of at most 2, where the shorter hold would only duplicate a run.
    """
    return bool(
        run.point["gain_error"] > _LUCKY * run.point["gain"] and 2 < run.kept.hold < horizon
    )


def _run(
    matchup: Matchup,
    settings: PPOSettings,
    trainer: Trainer,
    decisions: float,
    early_stop: EarlyStop | None,
    progress: Progress | None = None,
) -> Outcome:
    """Train one rule learner with the hold in `settings`, and return the run's outcome.

    `decisions` is the number that the learner makes in a game. The more there are, the fewer games
    stand behind each point of its learning curve. `early_stop` says when to give the run up.
    """
    count = min(settings._curve_episodes, max(4, round(_CURVE_DECISIONS / decisions)))
    learner = RuleLearner(matchup, settings, trainer, decisions)
    return checkpoints.run(learner, count, early_stop, progress)
