"""One run of a learner: its learning curve, when it stops, and which checkpoint is kept."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from strategic_bandit_env.agents import Honest, Policy
from strategic_bandit_env.episodes import SELECTION
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.simulation import Progress
from strategic_bandit_env.storage import Json

from ..judging.evaluation import report_fraction
from ..judging.matchup import Matchup
from .trials import difference

if TYPE_CHECKING:
    from .ppo import Learner

_CHECKPOINTS, _FINALISTS = 20, 4


def run(
    learner: "Learner", count: int, patience: float = math.inf, progress: Progress | None = None
) -> Policy:
    """The best checkpoint, with a curve that has `count` games to a point.

    A run that has gained nothing after the share `patience` of its steps is given up.
    """
    matchup, settings = learner.matchup, learner.settings
    index, updates = matchup.index, settings.updates
    honest = matchup.utilities(Honest(), SELECTION, count)
    checkpoints = np.linspace(0, updates, _CHECKPOINTS + 1).round()
    curve: list[Json] = []
    policies, gains = list[Policy](), list[Floats]()
    for update in range(updates + 1):
        if update:
            learner.update(1 - (update - 1) / updates)
        if update in checkpoints:
            policies.append(learner.policy())
            ledger = matchup.play(policies[-1], SELECTION, count)
            gains.append(ledger.utilities[:, index] - honest)
            curve.append(
                {
                    "steps": update * settings.steps_per_update,
                    "gain": float(gains[-1].mean()),
                    "report_fraction": report_fraction(matchup.game, ledger, index),
                }
            )
            hopeless = update >= patience * updates and not any(map(_gains, gains))
            if hopeless or (settings.stop_early and learner.is_at_rest(curve)):
                break
        if progress:
            progress(update / updates)
    best = best_checkpoint(matchup, policies, gains)
    kept = policies[best]
    kept.curve, kept.settings["best_at"] = curve, curve[best]["steps"]
    kept.settings["gained"], kept.last = _gains(gains[best]), policies[-1]
    return kept


def _gains(gains: Floats) -> bool:
    """Whether it seems to, by more than noise or rounding would give."""
    gain = difference(gains)
    return gain.mean > gain.error + 1e-6


def best_checkpoint(matchup: Matchup, policies: Sequence[Policy], gains: Sequence[Floats]) -> int:
    """Beside a cliff, a learner keeps stepping over it, so its last policy need not be its best."""
    last, count = len(policies) - 1, len(gains[0])
    leads = [difference(each - gains[last]) for each in gains]
    close = [place for place, lead in enumerate(leads) if lead.mean + 2 * lead.error > 0]
    finalists = [last, *sorted(close, key=lambda place: -leads[place].mean)[:_FINALISTS]]
    agents = [policies[each] for each in finalists]
    return finalists[matchup.best_position(agents, SELECTION + count, 8 * count)]
