"""What each arm could gain by leaving a play: quick looks that steer, and one that is reported."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game

from ...jobs.runs import Run
from ...judging.judge import Candidate, Judgement, Look
from ...judging.matchup import Matchup
from ...judging.settings import MIN_EPISODES, StudySettings
from ...responses.ppo_runs import training_seeds
from ...responses.responders import Responder, by_scripts, by_search
from ..examination import Examination, examine

Play = Mapping[str, Agent]

_LIGHT = 1 / 8
"""The share of the effort and the episodes that a check has, short of a full one."""
_SCORED = 4
"""A light check scores so many replies, new or earlier. A full one scores all that it finds."""


class Depth(enum.IntEnum):
    """How far a check looks for replies."""

    SCRIPTS = 1
    """The search's families of scripts, at a light effort."""
    PLAYBOOKS = 2
    """The whole search, at a light effort."""
    FULL = 3
    """The whole search, and the study's other responders."""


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
    def gain_sum(self) -> float:
        return sum(max(each.gain, 0.0) for each in self.arms)


@dataclasses.dataclass
class Checker:
    """For one seed of a study. It remembers every reply that has paid."""

    run: Run
    name: str
    game: Game
    seed: int
    settings: StudySettings
    users: Sequence[Responder] = ()
    learners: Sequence[Responder] = ()
    """Those of this package that a full check asks besides the search."""
    _paid: dict[str, list[Candidate]] = dataclasses.field(default_factory=dict)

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
        """A check on the way, with episodes of its own. `close_to` is as in `Look`."""
        label = f"{label}-{number}-{depth.name.lower()}"
        seed, settings = derived_seed(self.seed, *label.encode()), self._settings(depth)
        full, fewer = depth == Depth.FULL, max(MIN_EPISODES, round(_LIGHT * settings.episodes))
        examinations = [
            Examination(
                f"{self.name}-{label}-{arm}",
                Matchup.within(self.game, play, seed, arm, self.run.threads),
                settings if full else settings.replace(episodes=fewer),
                self._responders(depth),
                self.users if users or full else (),
                play[arm],
                () if full else self._paid.get(arm, ()),
                Look(label, close_to, None if full else _SCORED),
            )
            for arm in self.game.names
        ]
        judged = examine(self.run, examinations, 0)
        for each in judged:
            self._paid[each.arm] = _distinct([*self._paid.get(each.arm, ()), *each.to_recall])
        return Check(number, play, judged, [depth] * len(judged))

    def report(
        self, label: str, check: Check, deepen: Sequence[bool], others: Sequence[Check] = ()
    ) -> Check:
        """The one look that is reported, at the play of `check`. It steers nothing.

        It scores the replies of `check` and `others`, and all that have paid before. Each arm for
        which `deepen` says so gets a full search first.
        """
        examinations, depths = [], []
        for k, arm in enumerate(self.game.names):
            found = [e.candidate for each in (check, *others) for e in each.arms[k].findings]
            known = _distinct([*found, *self._paid.get(arm, ())])
            depths.append(Depth.FULL if deepen[k] else check.depths[k])
            examinations.append(
                Examination(
                    f"{self.name}-{label}-verdict-{arm}",
                    Matchup.within(self.game, check.play, self.seed, arm, self.run.threads),
                    self._settings(depths[k]),
                    self._responders(Depth.FULL) if deepen[k] else (),
                    self.users if check.depths[k] < Depth.FULL else (),
                    check.play[arm],
                    [each for each in known if each.source != "honest"],
                    Look(close_to=1.0),
                )
            )
        return Check(check.round, check.play, examine(self.run, examinations, 0), depths)

    def _settings(self, depth: Depth) -> StudySettings:
        share = 1 if depth == Depth.FULL else _LIGHT
        return self.settings.replace(effort=share * self.settings.effort)

    def _responders(self, depth: Depth) -> list[Responder]:
        by = by_scripts if depth == Depth.SCRIPTS else by_search
        searching = by(self._settings(depth).effort, self.run.threads)
        return [searching, *(self.learners if depth == Depth.FULL else ())]


def study_seeds(seed: int, count: int) -> list[int]:
    return training_seeds(checks.whole("seed", seed, 0), checks.whole("seeds", count, 1, 1_000))


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """A user's own agent need not be hashable."""
    agents = [each.agent for each in candidates]
    return [each for place, each in enumerate(candidates) if agents.index(each.agent) == place]
