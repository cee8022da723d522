"""What each arm could gain by leaving a play: quick looks that steer, and one that is reported."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence

from strategic_bandit_env.game import Agent, Game, derived_seed
from strategic_bandit_env.support import checks

from ...jobs import Run
from ...judging.judge import Candidate, Judgement, Scoring, nash_conv
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, DynamicsSettings
from ...responses.ppo_runs import training_seeds
from ...responses.responders import LearningResponder, Responder, by_search, search_for
from ...responses.search import Starts
from ..examination import Examination, all_parts

Play = Mapping[str, Agent]

_LIGHT = 1 / 8
"""The share of the effort and the episodes that a check has, short of a full one."""
_SCORED = 4
"""A light check scores so many replies, new or earlier. A full one scores all that it finds."""
_BY_FAR = 2
"""A gain that is surely this many tolerances needs no deeper search to confirm it."""


class Depth(enum.IntEnum):
    """How far a check looks for replies."""

    SCRIPTS = 1
    """The search's families of scripts, at a light effort."""
    PLAYBOOKS = 2
    """Playbooks too, at a light effort."""
    FULL = 3
    """The whole search, and the study's other responders. Only this can clear an arm."""


@dataclasses.dataclass(frozen=True)
class Check:
    round: int
    play: Play
    arms: Sequence[Judgement]
    depths: Sequence[Depth]

    @property
    def full(self) -> bool:
        return min(self.depths) == Depth.FULL

    @property
    def cleared(self) -> bool:
        """A gain that is too close to call clears nothing."""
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
    """For one seed of a study. It remembers every reply that has paid, and where each arm's last
    search ended."""

    run: Run
    name: str
    game: Game
    seed: int
    settings: DynamicsSettings
    users: Sequence[Responder] = ()
    learners: Sequence[LearningResponder] = ()
    """Those of this package that a full check asks besides the search."""
    _paid: dict[str, list[Candidate]] = dataclasses.field(default_factory=dict)
    _starts: dict[str, Starts] = dataclasses.field(default_factory=dict)

    def steer(
        self,
        label: str,
        number: int,
        play: Play,
        depth: Depth,
        *,
        close_to: float | None = None,
        users: bool = False,
    ) -> Check:
        """A light check on the way, with episodes of its own. `close_to` is as in `Scoring`."""
        label = f"{label}-{number}-{depth.name.lower()}"
        share = _LIGHT * min(1.0, 4 * self.settings.steering)
        fewer = max(MIN_EPISODES, round(share * self.settings._plain_episodes))
        examinations = [
            dataclasses.replace(
                self._examination(label, play, arm, depth),
                settings=self._settings(depth).replace(episodes=fewer),
                users=self.users if users else (),
                known=self._paid.get(arm, ()),
                scoring=Scoring(label, close_to, _SCORED),
            )
            for arm in self.game.names
        ]
        # Its verdicts only steer, so they need not wait for the whole search.
        judged = [dataclasses.replace(e, searched=True) for e in self._examine(examinations)]
        return Check(number, play, judged, [depth] * len(judged))

    def score_again(self, label: str, check: Check) -> Check:
        """The same check, with each gain that was too close to call scored on more episodes."""
        label = f"{label}-{check.round}-again"
        examinations = [
            dataclasses.replace(
                self._examination(label, check.play, each.arm, None),
                known=_replies([each]),
            )
            for each in check.arms
            if each.verdict == "inconclusive"
        ]
        again = {e.arm: dataclasses.replace(e, searched=True) for e in self._examine(examinations)}
        return dataclasses.replace(check, arms=[again.get(each.arm, each) for each in check.arms])

    def deepen(self, label: str, check: Check) -> Check:
        """Give the arms of a light check the whole search, until one of them is not cleared.

        The arms that came nearest to a gain go first, in groups that double in size.
        """
        label = f"{label}-{check.round}-full"
        waiting = sorted(check.arms, key=lambda each: -each.gain / (each.tolerance or 1.0))
        deep: dict[str, Judgement] = {}
        while waiting and all(each.nothing_found for each in deep.values()):
            size = len(deep) + 2
            group, waiting = waiting[:size], waiting[size:]
            examinations = [self._examination(label, check.play, e.arm, Depth.FULL) for e in group]
            deep |= {each.arm: each for each in self._examine(examinations)}
        judged = [deep.get(each.arm, each) for each in check.arms]
        depths = [
            Depth.FULL if each.arm in deep else depth
            for each, depth in zip(check.arms, check.depths, strict=True)
        ]
        return Check(check.round, check.play, judged, depths)

    def report(self, label: str, check: Check, others: Sequence[Check] = ()) -> Check:
        """The one look that is reported, at the play of `check`. It steers nothing.

        It scores the replies of `check` and `others`, and all that have paid before. An arm that
        has not had the whole search gets it first, unless it is refuted by far. If one arm is, the
        play is no equilibrium, and a mechanism that is slow is spared the other arms' searches too.
        """
        refuted = [e.best.score.gain_ci[0] > _BY_FAR * e.tolerance for e in check.arms]
        spared = any(refuted) and self.settings.steering < 1
        examinations, depths = [], []
        for k, (judged, depth) in enumerate(zip(check.arms, check.depths, strict=True)):
            light = depth < Depth.FULL
            deepens = light and not (refuted[k] or spared)
            found = _replies([each.arms[k] for each in (check, *others)])
            depths.append(Depth.FULL if deepens else depth)
            examination = self._examination(
                f"{label}-verdict", check.play, judged.arm, Depth.FULL if deepens else None
            )
            examinations.append(
                dataclasses.replace(
                    examination,
                    matchup=dataclasses.replace(examination.matchup, seed=self.seed),
                    users=self.users if light else (),
                    known=_distinct([*found, *self._paid.get(judged.arm, ())]),
                    scoring=Scoring(close_to=1.0),
                    searched=deepens or (not light and judged.searched),
                )
            )
        return Check(check.round, check.play, self._examine(examinations, steers=False), depths)

    def _examination(self, label: str, play: Play, arm: str, depth: Depth | None) -> Examination:
        """One that steers, with a search of this `depth`. None stands for no search at all."""
        seed, full = derived_seed(self.seed, *label.encode()), depth == Depth.FULL
        searches = []
        if depth is not None:
            how = {"starts": self._starts.get(arm, {}), "playbooks": depth > Depth.SCRIPTS}
            search = search_for(self._settings(depth), incumbent=play[arm], **how)
            searches.append(by_search(search, self.run.threads))
        return Examination(
            f"{self.name}-{label}-{arm}",
            Matchup.within(self.game, play, seed, arm, self.run.threads),
            self.settings,
            searches,
            self.learners if full else (),
            self.users if full else (),
            play[arm],
            scoring=Scoring(label, close_to=1.0),
        )

    def _examine(
        self, examinations: Sequence[Examination], *, steers: bool = True
    ) -> list[Judgement]:
        done = self.run.do(all_parts(examinations), counted=0)
        for each in examinations if steers else ():
            arm = each.matchup.arm
            self._paid[arm] = _distinct([*self._paid.get(arm, ()), *done[each.name].to_recall])
            self._starts[arm] = each.starts(done) or self._starts.get(arm, {})
        return [done[each.name] for each in examinations]

    def _settings(self, depth: Depth) -> DynamicsSettings:
        if depth == Depth.FULL:
            return self.settings
        effort = _LIGHT * self.settings.steering * self.settings.effort
        return self.settings.replace(effort=effort, budget=1.0)


def _replies(judgements: Sequence[Judgement]) -> list[Candidate]:
    """Their finalists, but for honest play, which the judge adds by itself."""
    found = (finding.candidate for each in judgements for finding in each.finalists)
    return [each for each in found if each.source != "honest"]


def study_seeds(seed: int, count: int) -> list[int]:
    return training_seeds(checks.whole("seed", seed, 0), checks.whole("seeds", count, 1, 1_000))


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """A user's own agent need not be hashable."""
    agents = [each.agent for each in candidates]
    return [each for place, each in enumerate(candidates) if agents.index(each.agent) == place]
