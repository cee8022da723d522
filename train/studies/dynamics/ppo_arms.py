"""Arms that learn by PPO, each against the others' policies of the round before.

As in `train_arm`, an arm has several runs: one that picks a fraction, and runs at several holds
(action repeats) that pick rules. The arm plays the policy of its *leading* run. In each round that
run trains, and so does one of the others in turn, which takes the lead if it then clearly earns
more.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

from strategic_bandit_env.agents import ConstantFraction
from strategic_bandit_env.agents.mixture import members, mixed
from strategic_bandit_env.envs.arm_games import most_decisions
from strategic_bandit_env.game import SELECTION, Agent, Game, derived_seed
from strategic_bandit_env.support import Json

from ...jobs import Run
from ...judging.evaluation import report_fraction, tolerance_for
from ...judging.judge import WORTH_TAKING, Judgement
from ...judging.matchup import Matchup
from ...judging.settings import SelfPlaySettings
from ...responses.ppo_runs import with_whole_games
from ...responses.trainers import Trainer
from ...responses.trials import difference
from .no_regret import drawn_profiles

_PILOT_EPISODES = 16
"""The number of games that measure how often an arm is pulled, from which its holds follow."""
_DRAWN_PROFILES = 256
"""So many draws stand for a profile of mixtures, in the joint play of several rounds."""
_RULE_RATE = 2
"""Runs that pick rules learn so many times as fast, since most of them train only now and then."""


@dataclasses.dataclass(frozen=True)
class Trained:
    """Where one arm's training stands after a round."""

    policy: Agent | None
    """The policy of the leading run, which is what the arm plays. It is None for as long as the arm
    keeps a strategy that the user gave it to start from."""
    queue: list[int]
    """The numbers of the arm's runs: the leader, and then the others in the order of their turns.

    Run 0 picks a fraction, and the others pick rules. The queue is empty before the first round.
    """
    states: dict[str, Json]
    """The saved state from which a run goes on training, by the run's number as text."""


class PPOArms:
    """All arms of `game` as PPO learners in self-play, which start at one constant fraction.

    If a `start` profile is given, each arm plays its strategy from there until a run of PPO clearly
    earns more. Those runs begin at the fraction that the strategy reports.

    `NoRegretArms` has the same methods, so `selfplay` can use either.

    Attributes:
        steps_per_round: The number of decisions that an arm learns from in one round.
        parts_per_round: The number of parts that `train` gives the run.
    """

    def __init__(
        self, game: Game, seed: int, settings: SelfPlaySettings, start: Mapping[str, Agent]
    ) -> None:
        self._start = start
        self._game, self._seed, self._settings = game, seed, settings
        self.steps_per_round = settings._updates_per_round * settings.training._steps_per_update
        self.parts_per_round = len(game.names)
        first = None if start else ConstantFraction(settings.start)
        self._arms = dict.fromkeys(game.names, Trained(first, [], {}))
        self._paying: dict[str, list[Agent]] = {arm: [] for arm in game.names}

    @property
    def profile(self) -> dict[str, Agent]:
        """Each arm's present policy."""
        return {arm: each.policy or self._start[arm] for arm, each in self._arms.items()}

    @property
    def profiles(self) -> list[dict[str, Agent]]:
        """The profiles that were played in the last round.

        For PPO arms there is only one, unless they started from mixtures, which are drawn from.
        """
        mixing = any(each._members for each in self._start.values())
        return drawn_profiles(self.profile, _DRAWN_PROFILES if mixing else 1)

    def train(self, run: Run, name: str, number: int) -> None:
        """Train every arm for round `number`, against the others' policies of the round before.

        Each arm's training is one part of `run`, whose name begins with `name`.
        """
        game, settings = self._game, self._settings
        met = {a: trembling(p, self._paying[a], settings.tremble) for a, p in self.profile.items()}
        parts = {
            f"{name}-{arm}": functools.partial(
                _learn,
                Matchup.within(game, met, derived_seed(self._seed, number, game.index(arm)), arm),
                settings,
                before,
                self._start.get(arm),
            )
            for arm, before in self._arms.items()
        }
        for arm, after in zip(game.names, run.do(parts).values(), strict=True):
            self._arms[arm] = dataclasses.replace(
                after, states=self._arms[arm].states | after.states
            )

    def meet(self, judgements: Sequence[Judgement]) -> None:
        """Remember each arm's best deviation in `judgements`, if it clearly pays.

        From then on, the arm sometimes plays that deviation in its rivals' training games.
        """
        for each in judgements:
            if each.best.clearly_pays:
                self._paying[each.arm].append(each.best.agent)


def trembling(policy: Agent, deviations: Sequence[Agent], chance: float) -> Agent:
    """Return an arm as its rivals meet it in training, where it sometimes lies.

    In each game it plays one of its `deviations` with this `chance`, and otherwise its `policy`. A
    network that never sees where a lie leads answers it with whatever it extrapolates, and that
    answer can be the very thing that makes the lie pay.
    """
    if not deviations or not chance:
        return policy
    chances = {agent: (1 - chance) * weight for agent, weight in members(policy).items()}
    for each in deviations:
        chances[each] = chances.get(each, 0.0) + chance / len(deviations)
    return mixed(chances)


def _learn(
    matchup: Matchup, settings: SelfPlaySettings, before: Trained, given: Agent | None
) -> Trained:
    """Train one arm for one round: its leading run, and the run whose turn it is to challenge.

    Args:
        matchup: The arm, and its rivals as it meets them in this round.
        settings: The settings of self-play.
        before: Where the arm's training stood after the last round.
        given: The strategy that the user gave the arm to start from, if any.

    Returns:
        The arm after the round. The challenger leads if it clearly earns more, and whichever of the
        two runs does not lead goes to the back of the queue. `states` has only these runs.
    """
    from ...responses import ppo, rule_ppo

    own = settings.training.replace(algorithm="PPO")
    steps = settings._updates_per_round * own._steps_per_update
    present = before.policy or given
    assert present is not None
    pilot, start = matchup.play(present, 0, _PILOT_EPISODES), settings.start
    pulls = pilot.pulls[:, matchup.index].mean()
    if given is not None:  # This matters only to a run that has not trained yet.
        start = min(report_fraction(matchup.game, pilot, matchup.index) or 0.0, 1.0)
    holds = rule_ppo.holds(matchup.game.horizon, pulls, own.hold) if own.rules else []
    queue = before.queue or list(range(1 + len(holds)))
    policies, states = [], {}
    for place in queue[:2]:
        learner: ppo.Learner
        if place:
            hold, share = holds[place - 1]
            how = own.replace(hold=hold, steps=max(1, round(share * steps)))
            how = how.replace(learning_rate=_RULE_RATE * own.learning_rate)
            learner = rule_ppo.RuleLearner(matchup, how, Trainer(), pulls / hold, start)
        else:  # The rivals change between rounds, so every game has to end within one.
            how = with_whole_games(
                own, most_decisions(matchup.game, own.hold), settings._updates_per_round
            )
            how = how.replace(steps=settings._updates_per_round * how._steps_per_update)
            learner = ppo.FractionLearner(matchup, how, Trainer(), start)
        if str(place) in before.states:
            learner.restore(before.states[str(place)])
        learner.learn(how.steps)
        policies.append(learner.policy())
        states[str(place)] = learner.state()
    if len(policies) > 1 and _overtakes(matchup, policies, 4 * own._curve_episodes):
        policies, queue = policies[::-1], [queue[1], queue[0], *queue[2:]]
    moves = before.policy or _overtakes(matchup, [present, policies[0]], 4 * own._curve_episodes)
    return Trained(policies[0] if moves else None, [queue[0], *queue[2:], *queue[1:2]], states)


def _overtakes(matchup: Matchup, pair: Sequence[Agent], episodes: int) -> bool:
    """Return whether the second policy of the `pair` clearly earns more than the first.

    Both play the same `episodes` games as the arm of `matchup`. The mean difference, less two
    standard errors, has to exceed the share of the tolerance that is worth acting on.
    """
    led, challenged = matchup.table(pair, SELECTION, episodes)
    gain = difference(challenged - led)
    return gain.mean - 2 * gain.error > WORTH_TAKING * tolerance_for(matchup.game, led)
