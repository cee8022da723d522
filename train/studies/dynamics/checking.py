"""Checking what each arm could gain by leaving a profile, for self-play and the solver.

A *check* is an audit of each arm against the others' present strategies. A *light* check has a
fraction of the effort, and a *full* one has the whole search. Most checks only *steer*: they decide
what the study tries next, and play episodes of their own. A last check gives the verdicts that are
reported, on episodes that have steered nothing.
"""

import dataclasses
import enum
from collections.abc import Mapping, Sequence

from strategic_bandit_env.game import Agent, Game, derived_seed, lineup
from strategic_bandit_env.play import play_games
from strategic_bandit_env.support import checks

from ...jobs import Run
from ...judging.evaluation import checked_profile
from ...judging.judge import Candidate, Judgement, Scoring, nash_conv
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, DynamicsSettings
from ...responses.ppo_runs import training_seeds
from ...responses.responders import LearningResponder, Responder, by_search, search_for
from ...responses.search import Starts
from ..examination import Examination, all_parts

AgentProfile = Mapping[str, Agent]
"""One strategy for every arm, by the arm's name."""

_LIGHT = 1 / 8
"""The share of a full check's effort and episodes that a light check has."""
_SCORED = 4
"""A light check scores so many deviations, new or earlier. A full one scores all that it finds."""
_BY_FAR = 2
"""A gain that is surely this many tolerances needs no deeper search to confirm it."""


class Depth(enum.IntEnum):
    """How far a check looks for deviations."""

    SCRIPTS = 1
    """The search's families of scripts, at a light effort."""
    PLAYBOOKS = 2
    """Playbooks too, at a light effort."""
    FULL = 3
    """The whole search, and the study's other responders. Only this can clear an arm."""


@dataclasses.dataclass(frozen=True)
class Check:
    """The result of checking one profile."""

    round: int
    """The round of the study in which the profile was reached."""
    profile: AgentProfile
    arms: Sequence[Judgement]
    """Each arm's judgement, in the order of the game's arms."""
    depths: Sequence[Depth]
    """How far the search went for each arm."""

    @property
    def full(self) -> bool:
        """Whether every arm had a full check."""
        return min(self.depths) == Depth.FULL

    @property
    def cleared(self) -> bool:
        """Whether every arm was cleared. A gain that is too close to call clears nothing."""
        return all(each.cleared for each in self.arms)

    @property
    def nothing_found(self) -> bool:
        """Whether no arm was found to gain, by however much of the search it had."""
        return all(each.nothing_found for each in self.arms)

    @property
    def nash_conv(self) -> float:
        """The sum of what the arms could gain by leaving."""
        return nash_conv(self.arms)


@dataclasses.dataclass
class Checker:
    """The maker of all checks for one seed of a study.

    It remembers every deviation that has paid, so that later checks score it again. It also
    remembers where each arm's last search ended, so that the next can begin there.
    """

    run: Run
    """The run whose workers do the checks."""
    name: str
    """The beginning of the names of this checker's parts, which sets them apart within the run."""
    game: Game
    seed: int
    settings: DynamicsSettings
    users: Sequence[Responder] = ()
    """The user's own responders."""
    learners: Sequence[LearningResponder] = ()
    """The PPO responders that a full check asks besides the search."""
    _paid: dict[str, list[Candidate]] = dataclasses.field(default_factory=dict)
    """For each arm, the deviations that paid in an earlier check, or may have paid."""
    _starts: dict[str, Starts] = dataclasses.field(default_factory=dict)
    """For each arm, the points at which its last search ended."""

    def begin_at(self, profile: AgentProfile) -> None:
        """Have every check score the members of the mixtures in a `profile` that a user gave.

        An arm can always play just one of its members, and the search may not be able to find it.
        """
        for arm, agent in profile.items():
            self._paid[arm] = [Candidate("member", each, "earlier") for each in agent._members]

    def steer(
        self,
        label: str,
        number: int,
        profile: AgentProfile,
        depth: Depth,
        *,
        close_to: float | None = None,
        users: bool = False,
    ) -> Check:
        """Make a light check of `profile`, on episodes of its own.

        Args:
            label: A name that, with the round and the depth, selects the check's episodes.
            number: The round in which the profile was reached.
            profile: The strategies to check.
            depth: How far to look for deviations.
            close_to: A share of the tolerance. A gain that seems close to it gets more episodes.
            users: Whether to ask the user's own responders too.

        Returns:
            The check, whose verdicts are for steering only.
        """
        label = f"{label}-{number}-{depth.name.lower()}"
        share = _LIGHT * min(1.0, 4 * self.settings.steering)
        fewer = max(MIN_EPISODES, round(share * self.settings._plain_episodes))
        examinations = [
            dataclasses.replace(
                self._examination(label, profile, arm, depth),
                settings=self._settings(depth).replace(episodes=fewer),
                users=self.users if users else (),
                known=self._paid.get(arm, ()),
                scoring=Scoring(label, close_to, _SCORED),
            )
            for arm in self.game.names
        ]
        # These verdicts only steer, so they need not wait for the whole search.
        judged = [dataclasses.replace(e, searched=True) for e in self._examine(examinations)]
        return Check(number, profile, judged, [depth] * len(judged))

    def score_again(self, label: str, check: Check) -> Check:
        """Return `check` with each arm that was too close to call scored again, on more episodes.

        There is no new search. `label` names the scoring, and so selects its episodes.
        """
        label = f"{label}-{check.round}-again"
        examinations = [
            dataclasses.replace(
                self._examination(label, check.profile, each.arm, None),
                known=_finalists_of([each]),
            )
            for each in check.arms
            if each.verdict == "inconclusive"
        ]
        again = {e.arm: dataclasses.replace(e, searched=True) for e in self._examine(examinations)}
        return dataclasses.replace(check, arms=[again.get(each.arm, each) for each in check.arms])

    def deepen(self, label: str, check: Check) -> Check:
        """Give the arms of a light `check` the whole search, until one of them is not cleared.

        The arms that came nearest to a gain go first, in groups that double in size. In the check
        that is returned, any arm that was not reached keeps its light judgement. `label` names the
        new check, and so selects its episodes.
        """
        label = f"{label}-{check.round}-full"
        waiting = sorted(check.arms, key=lambda each: -each.gain / (each.tolerance or 1.0))
        deep: dict[str, Judgement] = {}
        while waiting and all(each.nothing_found for each in deep.values()):
            size = len(deep) + 2
            group, waiting = waiting[:size], waiting[size:]
            examinations = [
                self._examination(label, check.profile, e.arm, Depth.FULL) for e in group
            ]
            deep |= {each.arm: each for each in self._examine(examinations)}
        judged = [deep.get(each.arm, each) for each in check.arms]
        depths = [
            Depth.FULL if each.arm in deep else depth
            for each, depth in zip(check.arms, check.depths, strict=True)
        ]
        return Check(check.round, check.profile, judged, depths)

    def report(self, label: str, check: Check, others: Sequence[Check] = ()) -> Check:
        """Make the one check of a profile that is reported. It steers nothing.

        An arm that has not had the whole search gets it first, unless it is refuted by far. If one
        arm is, the profile is no equilibrium, and a slow mechanism is spared the other arms'
        searches too.

        Args:
            label: A name for the check's parts.
            check: The latest check of the profile. Its finalists are scored again, together with
                all deviations that have paid before.
            others: Further checks whose finalists are scored too.

        Returns:
            The check of the same profile, measured on the episodes that are kept for reporting.
        """
        refuted = [e.best.score.gain_ci[0] > _BY_FAR * e.tolerance for e in check.arms]
        spared = any(refuted) and self.settings.steering < 1
        examinations, depths = [], []
        for k, (judged, depth) in enumerate(zip(check.arms, check.depths, strict=True)):
            light = depth < Depth.FULL
            deepens = light and not (refuted[k] or spared)
            found = _finalists_of([each.arms[k] for each in (check, *others)])
            depths.append(Depth.FULL if deepens else depth)
            examinations.append(
                dataclasses.replace(
                    self._reported(
                        label, check.profile, judged.arm, Depth.FULL if deepens else None
                    ),
                    users=self.users if light else (),
                    known=_distinct([*found, *self._paid.get(judged.arm, ())]),
                    scoring=Scoring(close_to=1.0),
                    searched=deepens or (not light and judged.searched),
                )
            )
        return Check(check.round, check.profile, self._examine(examinations, steers=False), depths)

    def report_in_full(self, label: str, profile: AgentProfile) -> Check:
        """Make a reported check of a `profile` that no check has seen, with every arm in full."""
        self.begin_at(profile)
        examinations = [self._reported(label, profile, arm, Depth.FULL) for arm in self.game.names]
        judged = self._examine(examinations, steers=False)
        return Check(0, profile, judged, [Depth.FULL] * len(judged))

    def _reported(
        self, label: str, profile: AgentProfile, arm: str, depth: Depth | None
    ) -> Examination:
        """Plan an `_examination` whose scoring is on the episodes that are kept for reporting."""
        examination = self._examination(f"{label}-verdict", profile, arm, depth)
        matchup = dataclasses.replace(examination.matchup, seed=self.seed)
        return dataclasses.replace(
            examination, matchup=matchup, known=self._paid.get(arm, ()), scoring=Scoring()
        )

    def _examination(
        self, label: str, profile: AgentProfile, arm: str, depth: Depth | None
    ) -> Examination:
        """Plan the examination of `arm` in `profile`, for a check that steers.

        `label` names the check, and selects its episodes. `depth` says how far to search, and None
        stands for no search at all. Only a full check asks the learners and the user's responders.
        """
        seed, full = derived_seed(self.seed, *label.encode()), depth == Depth.FULL
        searches = []
        if depth is not None:
            how = {"starts": self._starts.get(arm, {}), "playbooks": depth > Depth.SCRIPTS}
            search = search_for(self._settings(depth), incumbent=profile[arm], **how)
            searches.append(by_search(search, self.run.threads))
        return Examination(
            f"{self.name}-{label}-{arm}",
            Matchup.within(self.game, profile, seed, arm, self.run.threads),
            self.settings,
            searches,
            self.learners if full else (),
            self.users if full else (),
            profile[arm],
            scoring=Scoring(label, close_to=1.0),
        )

    def _examine(
        self, examinations: Sequence[Examination], *, steers: bool = True
    ) -> list[Judgement]:
        """Carry out the `examinations`, and return their judgements in order.

        If the check `steers`, also remember each arm's paying deviations and where its search
        ended, for later checks.
        """
        done = self.run.do(all_parts(examinations), counted=0)
        for each in examinations if steers else ():
            arm = each.matchup.arm
            self._paid[arm] = _distinct([*self._paid.get(arm, ()), *done[each.name].to_recall])
            self._starts[arm] = each.starts(done) or self._starts.get(arm, {})
        return [done[each.name] for each in examinations]

    def _settings(self, depth: Depth) -> DynamicsSettings:
        """Return the settings for a search of this `depth`.

        A light search has a fraction of the effort. Its budget is 1, since `steering` already
        allows for a slow mechanism.
        """
        if depth == Depth.FULL:
            return self.settings
        effort = _LIGHT * self.settings.steering * self.settings.effort
        return self.settings.replace(effort=effort, budget=1.0)


def _finalists_of(judgements: Sequence[Judgement]) -> list[Candidate]:
    """Return the finalists of all `judgements`, except honest play, which the judge adds itself."""
    found = (scored.candidate for each in judgements for scored in each.finalists)
    return [each for each in found if each.source != "honest"]


def whole_profile(game: Game, profile: object) -> dict[str, Agent]:
    """Return a user's `profile` with an agent for every arm, which is honest for any left out.

    One game is played with it, so that a faulty agent raises ValueError before any long work.
    """
    agents = dict(zip(game.names, lineup(game, checked_profile(game, profile)), strict=True))
    play_games(game, agents, episodes=1)
    return agents


def study_seeds(seed: int, count: int) -> list[int]:
    """Return `count` consecutive seeds from `seed` on, or raise ValueError if either is invalid."""
    return training_seeds(checks.whole("seed", seed, 0), checks.whole("seeds", count, 1, 1_000))


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the `candidates` in order, without those whose agent equals an earlier one's.

    This uses no set, because a user's own agent need not be hashable.
    """
    agents = [each.agent for each in candidates]
    return [each for place, each in enumerate(candidates) if agents.index(each.agent) == place]
