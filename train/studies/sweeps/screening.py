"""The tests that `design` puts a candidate to, from the cheapest to the dearest.

A *candidate* is a mechanism with a value for each option. A *spot* is one arm in one game, where it
might gain by lying. Every test is a cell of the run, so it is kept for later runs.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.game import Game, Honest, derived_seed
from strategic_bandit_env.mechanisms import CompiledMechanism
from strategic_bandit_env.mechanisms.registry import mechanism_name
from strategic_bandit_env.support import Json
from strategic_bandit_env.support.checks import MAX_HORIZON

from ...jobs import Failure, Run, prepare
from ...judging.judge import Candidate as Deviation
from ...judging.judge import Scoring, judge
from ...judging.matchup import Matchup
from ...judging.settings import EVALUATION_EPISODES
from ...records.audits import Earnings
from ...records.designs import Finding, candidate_name
from ...records.verdicts import Departure, Gain
from .. import recording
from ..named_rivals import resolve_rivals
from .cells import audit_cells, compute
from .families import Family
from .grid import Cell, Grid
from .syntax import axis

T = TypeVar("T")

_MOST_LIES = 6
"""How many of the latest lies that were found at a spot are tried on the next candidate."""


class Spot(NamedTuple):
    """One arm in one game, and the lies that were found for it under any candidate so far."""

    cell: Cell
    """The audit of that arm alone. Its mechanism is replaced by each candidate's in turn."""
    lies: list[Json]


@dataclasses.dataclass(eq=False)
class Candidate:
    """A mechanism with a value for each option, and what has been found out about it so far."""

    family: Family
    options: Json
    mechanism: CompiledMechanism
    revenue: float = -np.inf
    """The revenue from honest arms, averaged over the file's games."""
    shares: tuple[float, ...] = (-np.inf,) * 3
    """That revenue as a share of T·μ₂, followed by the ends of its interval."""
    findings: list[Finding] = dataclasses.field(default_factory=list)
    searched: list[Spot] = dataclasses.field(default_factory=list)
    """The spots at which it has had a search."""
    error: str | None = None

    @property
    def stands(self) -> bool:
        """Whether it has passed every test so far."""
        return self.error is None and all(each.passes for each in self.findings)

    @property
    def worst(self) -> Finding | None:
        """The finding that most clearly speaks against it, and among those the largest gain."""

        def gravity(each: Finding) -> tuple[bool, bool, float]:
            return each.lie.verdict == "profitable-deviation", not each.passes, each.share

        return max(self.findings, key=gravity, default=None)

    def at(self, spot: Spot) -> Cell:
        """Return the cell that audits this candidate at `spot`."""
        return dataclasses.replace(spot.cell, mechanism=self.mechanism, options=self.options)


class Screen:
    """Tests candidates on the games of a grid, and learns from each where the next may fail.

    Attributes:
        candidates: Every candidate so far.
        final_audits: The number of final audits so far.
    """

    def __init__(self, run: Run, grid: Grid, news: Callable[[str], None] | None) -> None:
        """Start with no candidates. `news` gets a line whenever one has passed or failed a test."""
        self._run, self._grid, self._news = run, grid, news
        self.candidates, self.final_audits = list[Candidate](), 0
        family = grid.families[0]
        self._spots = _spots(grid.cells(family, family.variants[0]))

    def add(self, variants: Sequence[tuple[Family, Json]]) -> None:
        """Add a candidate for each family and options, and measure its revenue from honest arms."""
        groups = [self._grid.cells(*each) for each in variants]
        cells = list(itertools.chain(*groups))
        done = iter(compute(self._run, cells, _earnings, [{"work": "earnings"}] * len(cells)))
        for (family, options), group in zip(variants, groups, strict=True):
            self.candidates.append(candidate := Candidate(family, options, group[0].mechanism))
            results = self._successes(candidate, list(itertools.islice(done, len(group))))
            if candidate.error is None:
                games = [Earnings.from_json(each) for each in results.values()]
                candidate.revenue = float(np.mean([each.revenue for each in games]))
                candidate.shares = _mean_share(games)

    def passes(self, candidate: Candidate) -> bool:
        """Try the known lies and then the search on `candidate`, up to its first refutation."""
        self.try_known_lies(candidate)
        if spots := self.unsearched(candidate):
            self._audit(candidate, spots, "search")
        return candidate.stands

    def search_everywhere(self, candidate: Candidate) -> None:
        """Search every spot of `candidate`, even though it is refuted, for its worst gain."""
        self._audit_together(candidate, self.unsearched(candidate), "search")

    def unsearched(self, candidate: Candidate) -> list[Spot]:
        """Return the spots at which `candidate` has not had a search, the likeliest first."""
        done = set(map(id, candidate.searched))
        return [spot for spot in self._spots if id(spot) not in done]

    def passes_final_audit(self, candidate: Candidate) -> bool:
        """Audit `candidate` in full, with a new seed and on newly drawn instances.

        A spot at which it fails joins the screen, so that no later candidate escapes by luck.
        """
        self.final_audits += 1
        seeds = [max(self._grid.seeds) + self.final_audits]
        cells = self._grid.cells(candidate.family, candidate.options, seeds)
        self._audit(candidate, _spots(list(map(_in_full, cells))), "final audit")
        return candidate.stands

    def try_known_lies(self, candidate: Candidate) -> None:
        """Score the lies that were found under other candidates, each at its own spot."""
        if self._grid.audit.get("rivals") == "learned":  # Those rivals differ for each candidate.
            return
        spots = [spot for spot in self._spots if spot.lies]
        cells = list(map(candidate.at, spots))
        lies = [{"lies": spot.lies[-_MOST_LIES:]} for spot in spots]
        results = self._successes(candidate, compute(self._run, cells, _score_lies, lies))
        candidate.findings += [
            Finding(stage="known lies", place=cells[number].place, lie=Departure.from_json(each))
            for number, each in results.items()
        ]

    def _audit(self, candidate: Candidate, spots: Sequence[Spot], stage: str) -> None:
        """Audit `candidate` at the `spots`, in batches that double, until it fails at one.

        The batches do not depend on the number of workers, so neither do the results.
        """
        start, size = 0, 2
        while candidate.stands and start < len(spots):
            self._audit_together(candidate, spots[start : start + size], stage)
            start, size = start + size, 2 * size
        if self._news:
            name = candidate_name(mechanism_name(candidate.mechanism), candidate.options)
            self._news(f"{name} {'passes' if candidate.stands else 'does not pass'} the {stage}.")

    def _audit_together(self, candidate: Candidate, spots: Sequence[Spot], stage: str) -> None:
        """Audit `candidate` at all `spots` side by side, and remember the lies that turn up."""
        cells = list(map(candidate.at, spots))
        candidate.searched += spots
        for number, audited in self._successes(candidate, audit_cells(self._run, cells)).items():
            (arm,), spot = audited.arms, spots[number]
            lie = Departure.of(arm, **{k: getattr(arm.best, k) for k in Gain.__dataclass_fields__})
            candidate.findings.append(
                found := Finding(stage=stage, place=cells[number].place, lie=lie)
            )
            if arm.found_a_lie and audited.strategies[arm.arm] not in spot.lies:
                spot.lies.append(audited.strategies[arm.arm])
            if not found.passes:
                self._put_first(spot, stage)

    def _put_first(self, spot: Spot, stage: str) -> None:
        """Put a `spot` at which a candidate has failed first among those that the screen tests."""
        if stage == "final audit":  # The screen tests it with the file's own settings.
            audit = self._grid.audit | {"arms": spot.cell.audit["arms"]}
            spot = spot._replace(cell=dataclasses.replace(spot.cell, audit=audit, budgeted=True))
        self._spots = [spot, *(each for each in self._spots if each is not spot)]

    def _successes(self, candidate: Candidate, results: Sequence[T | Failure]) -> dict[int, T]:
        """Return the `results` that are no failures by their place, and note any in `candidate`."""
        failures = (each.cause for each in results if isinstance(each, Failure))
        candidate.error = candidate.error or next(failures, None)
        return {place: e for place, e in enumerate(results) if not isinstance(e, Failure)}


def _spots(cells: Sequence[Cell]) -> list[Spot]:
    """Split the `cells` into spots. The better arms come first, since they have most to gain."""
    ranked = []
    for cell in cells:
        arms = cell.instance.arms
        named = set(map(Game.create(arms, MAX_HORIZON).index, axis(cell.audit, "arms", [])))
        for rank, index in enumerate(sorted(range(len(arms)), key=lambda k: -arms[k].mean)):
            if not named or index in named:
                alone = dataclasses.replace(cell, audit=cell.audit | {"arms": [f"arm_{index}"]})
                ranked.append((rank, Spot(alone, [])))
    return [spot for _, spot in sorted(ranked, key=lambda each: each[0])]


def _in_full(cell: Cell) -> Cell:
    """Return `cell` with PPO, the whole search, enough episodes, and no budget."""
    audit = cell.audit
    full = audit | {"ppo": True, "effort": max(audit.get("effort", 1), 1)}
    full["ppo_seeds"] = audit.get("ppo_seeds") or 1
    if audit.get("episodes", 0) < EVALUATION_EPISODES:
        full.pop("episodes", None)
    return dataclasses.replace(cell, audit=full, budgeted=False)


def _mean_share(games: Sequence[Earnings]) -> tuple[float, ...]:
    """Return the mean over `games` of revenue / T·μ₂, followed by the ends of its 95 % interval.

    The games are independent, so the distances to their intervals' ends add in quadrature.
    """
    shares = np.array(
        [np.array([e.revenue, *e.revenue_ci]) / (e.revenue + e.regret) for e in games]
    )
    below, above = np.linalg.norm(shares[:, 1:] - shares[:, :1], axis=0) / len(games)
    mean = shares[:, 0].mean()
    return float(mean), float(mean - below), float(mean + above)


def _earnings(cell: Cell, identity: Json) -> Json:
    """Play the game of `cell` with honest arms, and return the JSON of the player's `Earnings`.

    The rewards differ between the games of a file, and are the same under every candidate.
    """
    game, where = cell.game(), repr((cell.instance.name, cell.horizon, cell.credit))
    prepare(game)
    seed = derived_seed(cell.seed, *where.encode())
    return recording.earnings_of(recording.play_reported(game, {}, seed, cell.settings())).to_json()


def _score_lies(cell: Cell, identity: Json) -> Json:
    """Judge the "lies" in `identity` for the arm of `cell`, and return a `Departure`'s JSON."""
    game, (arm,) = cell.game(), cell.audit["arms"]
    matchup = Matchup.within(game, resolve_rivals(game, cell.audit.get("rivals")), cell.seed, arm)
    lies = [Deviation("earlier", from_json(each), "earlier") for each in identity["lies"]]
    return recording.departure(judge(matchup, Honest(), lies, cell.settings(), Scoring())).to_json()
