"""One arm in one play: responders propose, and the judge decides. Every study is made of these."""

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
    name: str
    """That of the part whose result is the `Judgement`."""
    matchup: Matchup
    settings: StudySettings
    responders: Sequence[Responder] = ()
    """Searches. They go first."""
    learners: Sequence[LearningResponder] = ()
    """They are told what the searches found, so that they can stop once they have matched it."""
    users: Sequence[Responder] = ()
    """A user's own responders."""
    incumbent: Agent = dataclasses.field(default_factory=Honest)
    known: Sequence[Candidate] = ()
    """Further finalists, such as the deviations that paid earlier in the study."""
    scoring: Scoring = dataclasses.field(default_factory=Scoring)
    searched: bool = True
    """False if neither its responders nor an earlier examination make the whole search."""

    def parts(self) -> dict[str, Part | After]:
        """One for each responder, and one for the judge.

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
        return ask_users(responder, self.matchup)

    def _judge(self, proposals: Mapping[str, Proposal]) -> Judgement:
        found = [each for proposal in proposals.values() for each in proposal.candidates]
        judged = judge(
            self.matchup, self.incumbent, [*self.known, *found], self.settings, self.scoring
        )
        finished = self.settings.budget == 1 and all(each.finished for each in proposals.values())
        return dataclasses.replace(judged, searched=self.searched and finished)

    def _proposals(self, done: Mapping[str, Any]) -> list[Proposal]:
        return [done[name] for name in self.parts() if name != self.name]

    def starts(self, done: Mapping[str, Any]) -> Starts:
        """Where the next search for its arm can begin, given the results of `parts`."""
        return {
            name: points for each in self._proposals(done) for name, points in each.starts.items()
        }

    def pictures(self, done: Mapping[str, Any]) -> dict[str, Any]:
        """What its responders have for a report, given the results of `parts`."""
        return {key: data for each in self._proposals(done) for key, data in each.pictures.items()}


def _learn(
    learner: LearningResponder, matchup: Matchup, searches: Mapping[str, Proposal]
) -> Proposal:
    paying = [each.paying for each in searches.values() if each.paying is not None]
    return ask(functools.partial(learner, max(paying, default=None)), matchup)


def all_parts(examinations: Sequence[Examination]) -> dict[str, Part | After]:
    return {name: part for each in examinations for name, part in each.parts().items()}


def examine(
    run: Run, examinations: Sequence[Examination], counted: int | None = None
) -> list[Judgement]:
    """Carry them out side by side. `counted` is as in `Run.do`."""
    done = run.do(all_parts(examinations), counted=counted)
    return [done[each.name] for each in examinations]
