"""PPO that picks among simple rules, at several time scales. Importing this loads torch.

One fraction cannot follow the reward in hand, and noise on it stays near the present policy. A rule
does follow the reward, and one draw from a menu can land on the far side of a plateau.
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
_RULES_ON_CREDIT = (
    ("top-up", 1.0),
    *((kind, level) for kind in ("top-up", "steady", "mean-on-credit") for level in _LEVELS),
)
_RULES_FOR_A_PRICE = (
    *((kind, level) for kind in ("price", "under-price") for level in _LEVELS[:10]),
    *(("times-price", level) for level in _LEVELS),
)
_PAIRS = spaces.MultiDiscrete([*MENU.shape])

_STANDING = tuple(name for name in OBSERVATION if name not in ("turn", "reward", "one_over_arms"))
FOR_MANY_PULLS = Inputs(_STANDING, ("time", "log_pulls", "price"))
"""The reward in hand would only be noise here."""
FOR_ONE_PULL = Inputs(
    (*_STANDING, "reward", "report_1_ago", "report_2_ago", "report_3_ago"),
    (*FOR_MANY_PULLS.stepped, "reward", "report_1_ago", "reward_over_last_report"),
    periods=tuple(range(2, 13)),
)


class Style(NamedTuple):
    head_start: float
    """That of the rule with which it begins, in logits."""
    exactness: float
    """That of leaving a rule's level unshifted."""
    gamma: float
    gae_lambda: float


_FEW_DECISIONS = Style(head_start=2.0, exactness=1.0, gamma=1.0, gae_lambda=1.0)
_MANY_DECISIONS = Style(head_start=5.0, exactness=3.0, gamma=0.9, gae_lambda=0.5)
"""With a broad start, such a learner would only ever see games that it has already lost."""
_MANY, _ENTROPY = 18, 0.01

_TIME_SCALES = ((1, 0.04), (14, 0.6), (math.inf, 0.5))
"""For each run: its decisions in a game of honest play, and its share of the settings' steps."""
_SHORT_HOLDS, _SHORT_HOLD_SHARE = (100, 10), 0.4
"""Runs with these holds fill the gap before the last, where an arm has enough pulls for one."""
_SECOND_TRY = (7, 0.4)
"""One more, for an arm that has gained. Runs with few decisions end on different peaks."""
_LUCKY = 0.05
"""Where the best gain has a standard error above this share of it, luck decides which peak a run
ends on. The second try is then that run again, with a hold one pull shorter."""
_PATIENCE, _BEHIND = 0.11, 0.25
"""A run must gain within this share of the settings' steps. If another has, it gets twice as long,
and must by then have the second share of that gain."""
_SHORT_GAME = 1_000
_CURVE_DECISIONS = 50_000
"""A point of a curve has no more games than hold about so many decisions."""


class RuleLearner(Learner):
    """It makes more and smaller updates than a learner of fractions does."""

    def __init__(
        self,
        matchup: Matchup,
        settings: PPOSettings,
        trainer: Trainer,
        decisions: float,
        start: float = 1.0,
    ) -> None:
        """`decisions` is the number that it makes in a game. It starts at the fraction `start`."""
        settings = settings.replace(
            games=max(1, settings.games // 2),
            rollout=max(2, settings.rollout // (4 if decisions <= 1 else 2)),
            batch_size=max(2, settings.batch_size // 2),
            learning_rate=1.5 * settings.learning_rate,
        )
        algorithm, self.name = algorithm_of(settings, trainer), f"rule-for-{settings.hold}"
        rules = MENU.rules + _RULES_ON_CREDIT * matchup.can_overstate
        rules += _RULES_FOR_A_PRICE * _is_told_a_price(matchup)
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
            shares = {1 + place: e for place, (kind, e) in enumerate(menu.rules) if kind == "share"}
            shares |= {0: 1.0, 1 + menu.rules.index(("cap", 0.0)): 0.0}
            first = min(shares, key=lambda place: abs(shares[place] - start))
            biases[first], biases[menu.shape[0] :][:1] = style.head_start, style.exactness

    def _anneal(self, left: float) -> None:
        # The bonus for exploring ends early, so that the likeliest rule is the one being played.
        if "ent_coef" not in self._own:
            self._model.ent_coef = _ENTROPY * max(0.0, 1.5 * left - 0.5)
        super()._anneal(left)

    @staticmethod
    def is_at_rest(curve: Sequence[Json], checkpoints: int = 5) -> bool:
        """Honest play can stay its likeliest rule for long, while it learns."""
        return curve[-1]["gain"] > 0 and Learner.is_at_rest(curve, checkpoints)

    def _policy(self, layers: sb3_models.Layers) -> Policy:
        view, (*inner, (weights, biases)) = self._view, layers
        more = 0, sum(view.menu.shape) - len(biases)  # A lone shift needs a score too.
        last = np.pad(weights, ((0, 0), more)), np.pad(biases, more)
        return MenuPolicy([*inner, last], view.hold, view.menu, view.inputs, self._description)


def _is_told_a_price(matchup: Matchup) -> bool:
    """Whether the mechanism ever announces a price to this arm, when all play honestly.

    An arm that turned silent on hearing one would then report less. The rivals and the seed of
    `matchup` play no part, since a learner in self-play has to keep one menu throughout.
    """
    among_honest = Matchup(matchup.game, matchup.arm, {}, 0)
    listening = Playbook([Rule(Amount(0), (Condition(Quantity(Sense.PRICE), (1e-9,)),))])
    honest, quiet = (among_honest.play(e, 0, PILOT_EPISODES) for e in (Honest(), listening))
    return not np.array_equal(honest.reports, quiet.reports)


def picks_rules(algorithm: object) -> bool:
    return any(sb3_models.takes(algorithm, each) for each in (_PAIRS, spaces.Discrete(2)))


def train_at_each_hold(
    matchup: Matchup, settings: PPOSettings, trainer: Trainer, progress: Progress | None
) -> list[Outcome]:
    """One run for each of several holds, or for the one in `settings`.

    No hold suits every lie: some pay only if kept up for thousands of pulls, and some lie in one.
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
        if extra and leader and _is_lucky(leader, matchup.game.horizon):
            hold, decisions = leader.kept.hold - 1, pulls / leader.kept.hold
            own = settings.replace(steps=leader.kept.settings["ppo"]["steps"])
        if hold not in runs and (leader or not extra) and not trainer.stopped:
            runs[hold] = _run(matchup, own.replace(hold=hold), trainer, decisions, early_stop)
        if progress:
            progress(done / len(planned))
    return list(runs.values())


def _planned_runs(horizon: int, pulls: float) -> list[tuple[int, float]]:
    """Each run's hold and share of the steps, for an arm with so many `pulls` in honest play.

    The holds fall from the whole game to one pull, by factors of about ten. The second try is last.
    """
    once, few, every, again = (
        (_hold(horizon, pulls, decisions), share)
        for decisions, share in (*_TIME_SCALES, _SECOND_TRY)
    )
    between = [(hold, _SHORT_HOLD_SHARE) for hold in _SHORT_HOLDS if 2 * hold <= few[0]]
    return [once, few, *between, every, again]


def _hold(horizon: int, pulls: float, decisions: float) -> int:
    return horizon if decisions == 1 else max(1, math.ceil(pulls / decisions))


def holds(horizon: int, pulls: float, hold: int | None) -> list[tuple[int, float]]:
    """For runs that go on while an arm's `pulls` change: each one's hold, and share of the steps.

    A hold of 1 has inputs of its own, so only the last run ever has it. A long game goes without
    that run, as a rival's network at every pull would make it hundreds of times as slow.
    """
    if hold:
        return [(hold, 1.0)]
    *longer, (_, share) = _TIME_SCALES
    found = [(max(2, _hold(horizon, pulls, decisions)), each) for decisions, each in longer]
    return found + [(1, share)] * (horizon <= _SHORT_GAME)


def _is_lucky(run: Outcome, horizon: int) -> bool:
    """Not at the ladder's ends, where a hold one pull shorter would repeat a run exactly."""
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
    count = min(settings._curve_episodes, max(4, round(_CURVE_DECISIONS / decisions)))
    learner = RuleLearner(matchup, settings, trainer, decisions)
    return checkpoints.run(learner, count, early_stop, progress)
