"""The unit of which the studies are made: responders propose deviations, and the judge scores them.

A *responder* is a best-response oracle, such as the search or PPO. A *part* is a piece of a run's
work that one worker does.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.game import Agent, Honest

from ..jobs import After, Part, Run
from ..judging.judge import Candidate, Judgement, Scoring, judge
from ..judging.matchup import Matchup
from ..judging.settings import StudySettings
from ..responses.responders import LearningResponder, Proposal, Responder, ask, ask_users
from ..responses.search import Starts


@dataclasses.dataclass(frozen=True)
class Examination:
    """The plan for finding out whether one arm can gain by leaving its strategy.

    `parts` turns the plan into work for a `Run`, and `examine` carries it out.
    """

    name: str
    """The name of the part whose result is the `Judgement`. It must be unique within the run."""
    matchup: Matchup
    """The arm, its rivals, the game and the seed."""
    settings: StudySettings
    """The settings from which the judge takes its episodes, its tolerance and the budget."""
    responders: Sequence[Responder] = ()
    """The package's own searches. They go first."""
    learners: Sequence[LearningResponder] = ()
    """Responders that train. Each is told what the searches found, and may stop at a match."""
    users: Sequence[Responder] = ()
    """A user's own responders."""
    incumbent: Agent = dataclasses.field(default_factory=Honest)
    """The arm's present strategy, over which the gains are measured."""
    known: Sequence[Candidate] = ()
    """Further finalists, such as the deviations that paid earlier in the study."""
    scoring: Scoring = dataclasses.field(default_factory=Scoring)
    """How the judge measures the finalists."""
    searched: bool = True
    """False if the whole search is made neither by `responders` nor by an earlier examination."""

    def parts(self) -> dict[str, Part | After]:
        """Return the work by name: a part for each responder, and a last one for the judge.

        A user's responders and their agents stay in this process, as they may not survive pickling.
        """
        asking: list[Part | After] = [
            functools.partial(ask, r, self.matchup) for r in self.responders
        ]
        searches = [f"{self.name}-{number}" for number in range(len(asking))]
        for learner in self.learners:
            asking.append(After(searches, functools.partial(_learn, learner, self.matchup)))
        for responder in self.users:
            asking.append(After((), functools.partial(self._ask_users, responder), here=True))
        parts = {f"{self.name}-{number}": part for number, part in enumerate(asking)}
        here = bool(self.users) or not all(can_save(each.agent) for each in self.known)
        return parts | {self.name: After(list(parts), self._judge, here)}

    def _ask_users(self, responder: Responder, _: object) -> Proposal:
        """Ask a user's `responder`. The unused argument is the empty dict that `After` passes."""
        return ask_users(responder, self.matchup)

    def _judge(self, proposals: Mapping[str, Proposal]) -> Judgement:
        """Judge the known candidates together with those in the responders' `proposals`.

        The judgement counts as searched only if the budget was whole, and every responder finished.
        """
        found = [each for proposal in proposals.values() for each in proposal.candidates]
        judged = judge(
            self.matchup, self.incumbent, [*self.known, *found], self.settings, self.scoring
        )
        finished = self.settings.budget == 1 and all(each.finished for each in proposals.values())
        return dataclasses.replace(judged, searched=self.searched and finished)

    def _proposals(self, done: Mapping[str, Any]) -> list[Proposal]:
        """Pick the responders' proposals out of `done`, which has the results of a run's parts."""
        return [done[name] for name in self.parts() if name != self.name]

    def starts(self, done: Mapping[str, Any]) -> Starts:
        """Return where the arm's next search can begin, given `done`, the results of `parts`."""
        return {
            name: points for each in self._proposals(done) for name, points in each.starts.items()
        }

    def pictures(self, done: Mapping[str, Any]) -> dict[str, Any]:
        """Return the responders' data for figures, given `done`, the results of `parts`."""
        return {key: data for each in self._proposals(done) for key, data in each.pictures.items()}


def _learn(
    learner: LearningResponder, matchup: Matchup, searches: Mapping[str, Proposal]
) -> Proposal:
    """Ask `learner` for its proposal, and tell it the largest gain that the `searches` found.

    The learner may stop once it has matched that gain. It is told None if no lie clearly pays.
    """
    paying = [each.paying for each in searches.values() if each.paying is not None]
    return ask(functools.partial(learner, max(paying, default=None)), matchup)


def all_parts(examinations: Sequence[Examination]) -> dict[str, Part | After]:
    """Return the parts of all `examinations` by name, for one call of `Run.do`."""
    return {name: part for each in examinations for name, part in each.parts().items()}


def examine(
    run: Run, examinations: Sequence[Examination], counted: int | None = None
) -> list[Judgement]:
    """Carry out the `examinations` side by side in `run`, and return their judgements in order.

    `counted` is how many of their parts the run's progress bar has allowed for, if not all of them.
    """
    done = run.do(all_parts(examinations), counted=counted)
    return [done[each.name] for each in examinations]
