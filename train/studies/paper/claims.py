"""Measuring the paper's claims about S-SE, and judging each of them.

The notation is the paper's. T is the horizon, L is ln T, and K is the number of arms. The arms are
numbered from the highest mean down, and Δᵢₖ is the mean of arm i less that of arm k. A *loser* is
any arm but the best.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from strategic_bandit_env.agents import BoundedSavings
from strategic_bandit_env.game import EVALUATION, SELECTION, Game, Ledger, Profile
from strategic_bandit_env.play import play_games
from strategic_bandit_env.support import Floats, Json, checks

from ...judging.intervals import mean_interval
from ...records.paper import Bound, Curve
from .experiment import profiles, ranked
from .verdicts import check, claim, exponent_at_most, mean_at_most, without_luck

_GROWTH_EPISODES = {
    "s-se": {10**3: 20_000, 10**4: 20_000, 10**5: 10_000, 10**6: 5_000, 10**7: 2_000, 10**8: 600},
    "s-etc": {10**3: 20_000, 10**4: 10_000, 10**5: 4_000, 10**6: 1_000},
}
"""For each mechanism, the horizons at which its regret is measured, and the episodes for each."""
_SAVINGS_LIMITS = (10, 100, 1_000)
"""The values of M, the most that an arm may save, at which the bounds for such arms are tested."""
_WORST_GAPS = (0, 0.25, 0.5, 1, 2, 4)
"""Gaps to try, in units of √(K ln T / T), the scale at which the proof places the worst case."""


@dataclasses.dataclass(frozen=True)
class Claims:
    """The tests of the paper's claims, in four groups that can run side by side.

    Each group is a method that returns a dict. That has a list of `Claim` records under "claims",
    and any curves for the report under further keys.
    """

    game: Game
    """The arms and the horizon, under S-SE."""
    seed: int
    effort: float
    """A multiplier on the episodes of every measurement."""

    def _play(
        self, game: Game, episodes: int, profile: Profile | None = None, first: int = EVALUATION
    ) -> Ledger:
        """Play `profile` in `game` from episode `first` on, and return the ledger.

        The number of `episodes` is multiplied by the effort, and then kept between 20 and what one
        simulation can hold. With no profile, all arms are honest.
        """
        most = min(checks.MAX_EPISODES, checks.MAX_ARM_EPISODES // len(game.arms))
        count = min(max(20, round(self.effort * episodes)), most)
        return play_games(game, profile, episodes=count, seed=self.seed, first_episode=first)

    def _gaps(self) -> dict[int, float]:
        """Return each loser's gap to the best mean (Δ₁ₖ), by arm index, the smallest first."""
        best, *losers = ranked(self.game)
        return {arm: self.game.arms[best].mean - self.game.arms[arm].mean for arm in losers}

    def regret_bound(self, horizon: int) -> float:
        """Return the paper's bound on the regret of these arms at `horizon`.

        The bound is Σₖ≥₃ 32L/Δ₂ₖ + (16√2 + 64)·Σₖ≥₂ L/Δ₁ₖ + K, from the proof of the regret
        theorem. It is infinite if another arm ties with the second best.
        """
        log, gaps = math.log(horizon), np.array(list(self._gaps().values()))
        with np.errstate(divide="ignore"):
            exploring = 32 * log * np.sum(1 / (gaps[1:] - gaps[0]))
        return float(exploring + (16 * math.sqrt(2) + 64) * log * np.sum(1 / gaps) + len(gaps) + 1)

    def at_the_horizon(self) -> Json:
        """Test the claims that concern the game's own horizon.

        These are the order of the three profiles' regrets, the bounds on a loser's pulls and
        utility, the regret bound, and that truthful arms earn more than random ones.
        """
        game, log, gaps = self.game, math.log(self.game.horizon), self._gaps()
        played = {name: self._play(game, 10_000, each) for name, each in profiles(game).items()}
        truthful, names = played["truthful"], game.names
        pulls = []
        for arm, gap in gaps.items():
            limit, most = 32 * log / gap**2, float(truthful.pulls[:, arm].max())
            # The proof allows a chance of 4/T² of passing the limit. So a few games that pass it
            # leave the claim undecided, if that chance can explain them.
            over = int((truthful.pulls[:, arm] > limit).sum())
            entry = check(f"{names[arm]}: most pulls in any game", most, (most, most), limit)
            chance = min(1.0, 4 / game.horizon**2)
            if over and scipy.stats.binom.sf(over - 1, len(truthful.rounds), chance) > 0.025:
                entry = dataclasses.replace(entry, verdict="undecided")
            pulls.append(entry)
        regret = mean_at_most("regret", truthful.regret, self.regret_bound(game.horizon))
        utilities = [
            mean_at_most(f"{names[arm]}: utility", truthful.utilities[:, arm], 64 * log / gap + 1)
            for arm, gap in gaps.items()
        ]
        advantage = played["random"].utilities - truthful.utilities
        versus_random = [
            mean_at_most(f"{name}: random minus truthful", advantage[:, arm], 0)
            for arm, name in enumerate(names)
        ]
        ordering = [
            mean_at_most(f"regret, {low} minus {high}", played[low].regret - played[high].regret, 0)
            for high, low in itertools.pairwise(played)
        ]
        return {
            "claims": [
                claim("ordering", "Regret: random > truthful > top two only", ordering),
                claim("pull-count", "A loser is pulled at most 32L/Δ₁ₖ² times", pulls),
                claim("regret-bound", f"The regret bound, at T = {game.horizon:,}", [regret]),
                claim("loser-utility", "A loser's utility is at most 64L/Δ₁ₖ + 1", utilities),
                claim(
                    "truthful-vs-random", "Truthful arms earn more than random ones", versus_random
                ),
            ]
        }

    def bounded_savings(self) -> Json:
        """Test the bounds on pulls and on regret for arms that save at most M in a game.

        Each M is tried with all arms saving, and with only the best arm saving. The bounds are in
        terms of the arms' *effective* means, which are their mean reports for each pull.
        """
        game, log = self.game, math.log(self.game.horizon)
        best = game.names[ranked(game)[0]]
        pulls, regrets = [], []
        for limit, (who, savers) in itertools.product(
            _SAVINGS_LIMITS, (("all arms", game.names), (best, (best,)))
        ):
            ledger = self._play(game, 4_000, dict.fromkeys(savers, BoundedSavings(limit)))
            effective = ledger.reports.sum(axis=(0, 2)) / ledger.pulls.sum(axis=0)
            order = np.argsort(-effective, kind="stable")
            (first, second), losers = effective[order[:2]], effective[order[1:]]
            with np.errstate(divide="ignore"):  # An arm level with the best has no bound.
                costs = np.maximum(3 * limit, 162 * log / (first - losers))
                most_pulls = costs / (first - losers) + 2 / game.horizon**2
            case = f"{who} saving M = {limit:,}"
            shares = ledger.pulls[:, order[1:]] / most_pulls
            tightest = shares[:, shares.mean(axis=0).argmax()]
            share_limit = 1 if np.isfinite(most_pulls).any() else math.inf
            pulls.append(mean_at_most(f"{case}: largest pulls / bound", tightest, share_limit))
            # This is the proof's sum, before it is loosened into terms that are infinite at a tie.
            bound = 3 * costs.sum() + len(order)
            if math.isfinite(bound):
                bound += (second - losers) @ most_pulls
            regret = game.horizon * second - ledger.revenue
            regrets.append(mean_at_most(f"{case}: regret", regret, bound))
        return {
            "claims": [
                claim("bounded-pulls", "Savings ≤ M: pulls ≤ max(3M/Δₖ, 162L/Δₖ²)", pulls),
                claim(
                    "bounded-regret", "Savings ≤ M: the regret bound on effective means", regrets
                ),
            ]
        }

    def growth(self) -> Json:
        """Test the claims about how regret, and the best arm's utility, grow with the horizon.

        Regret is measured from T = 10³ to 10⁶ under both S-SE and S-ETC, and on to 10⁸ under S-SE.
        The result's "growth" has those curves and the paper's bound. It also has the amount by
        which the second-best arm's mean report under S-SE differs from its true mean.
        """
        regrets: dict[str, dict[int, Floats]] = {name: {} for name in _GROWTH_EPISODES}
        utilities, errors = {}, {}
        best, second, *_ = ranked(self.game)
        for name, plan in _GROWTH_EPISODES.items():
            for horizon, episodes in plan.items():
                try:
                    game = Game.create(self.game.arms, horizon, name)
                except ValueError:  # The horizon is too short for this many arms.
                    continue
                # Phase 1 is the slow part to play, and close means make it last. If it would not
                # end within 10⁶ rounds, the longer horizons are left out.
                if horizon > 10**6 and Game.create(self.game.arms, 10**6).warnings():
                    continue
                ledger = self._play(game, episodes)
                regrets[name][horizon] = without_luck(ledger.regret, ledger)
                if name == "s-se" and horizon >= 10**5:
                    utilities[horizon] = ledger.utilities[:, best]
                    frozen = ledger.reports[:, second].sum(axis=1) / ledger.pulls[:, second]
                    errors[horizon] = without_luck(frozen - ledger.means[:, second], ledger)

        def fit(what: str, samples: dict[int, Floats], claimed: float) -> Bound:
            """Test that `samples`, by horizon, grow with at most the `claimed` exponent in T."""
            span = f"T = {min(samples, default=0):,} to {max(samples, default=0):,}"
            return exponent_at_most(f"{what}, {span}", samples, list(samples.values()), claimed)

        etc = fit("S-ETC's exponent in T", regrets["s-etc"], 2 / 3)
        shared = {horizon: regrets["s-se"][horizon] for horizon in regrets["s-etc"]}
        se = fit("S-SE's exponent in T, against S-ETC's", shared, 0)
        se = check(se.what, se.value, se.ci, etc.ci[0] if etc.ci else math.inf)
        long = {horizon: each for horizon, each in regrets["s-se"].items() if horizon >= 10**4}
        in_log = exponent_at_most(
            f"exponent in ln T, T = {min(long):,} to {max(long):,}",
            map(math.log, long),
            list(long.values()),
            1,
        )
        bounds = [
            mean_at_most(f"regret at T = {horizon:,}", samples, self.regret_bound(horizon))
            for horizon, samples in long.items()
            if horizon > self.game.horizon
        ]
        return {
            "claims": [
                claim("regret-bound-long", "The regret bound, at longer horizons", bounds),
                claim("log-growth", "S-SE's regret is O(ln T)", [in_log]),
                claim("etc-growth", "S-ETC's regret is O(T^⅔)", [etc]),
                claim("slower-than-etc", "S-SE's regret grows more slowly than S-ETC's", [se]),
                claim(
                    "winner-utility",
                    "The best arm's utility is O(TΔ₁₂)",
                    [fit("exponent in T", utilities, 1)],
                ),
            ],
            "growth": {
                **{name: _curve(list(each), list(each.values())) for name, each in regrets.items()},
                "bound": [_finite(self.regret_bound(horizon)) for horizon in regrets["s-se"]],
                "second_mean_error": _curve(list(errors), list(errors.values())),
            },
        }

    def worst_case(self) -> Json:
        """Test the claim that the worst-case regret is O(√(KT ln T)), both in T and in K.

        One arm has the mean ½ + Δ and the rest have ½, with Δ chosen to make regret largest. The
        game's own arms play no part. The result's "worst_case" has the curves in T, under S-SE and
        under its capped variant.
        """

        def worst(arms: int, horizon: int, mechanism: str) -> Floats:
            """Find the gap with the most regret, and return its regret in each of new episodes."""
            unit = math.sqrt(arms * math.log(horizon) / horizon)
            games = [
                Game.create([min(1, 0.5 + gap * unit)] + [0.5] * (arms - 1), horizon, mechanism)
                for gap in _WORST_GAPS
            ]
            hardest = max(games, key=lambda g: self._play(g, 500, first=SELECTION).regret.mean())
            return self._play(hardest, 6_000).regret

        horizons, counts = [1_000, 3_000, 10_000, 30_000, 100_000], [2, 6, 18, 54]
        sizes = [horizon * math.log(horizon) for horizon in horizons]
        by_rule = {rule: [worst(6, t, rule) for t in horizons] for rule in ("s-se", "s-se-capped")}
        in_time = {
            rule: exponent_at_most("exponent in T ln T, K = 6", sizes, samples, 0.5)
            for rule, samples in by_rule.items()
        }
        by_arms = [worst(arms, 10_000, "s-se") for arms in counts]
        in_arms = exponent_at_most("exponent in K, T = 10,000", counts, by_arms, 0.5)
        return {
            "claims": [
                claim(
                    "worst-case", "Worst-case regret is O(√(KT ln T))", [in_time["s-se"], in_arms]
                )
            ],
            "worst_case": {
                rule: dataclasses.replace(_curve(horizons, samples), fit=in_time[rule])
                for rule, samples in by_rule.items()
            },
        }


def _finite(value: float) -> float | None:
    """Return `value`, or None if it is not finite, since JSON cannot hold such a number."""
    return value if math.isfinite(value) else None


def _curve(horizons: Sequence[int], samples: Sequence[Floats]) -> Curve:
    """Record the mean and the interval of the `samples` at each of the `horizons`."""
    means = [float(each.mean()) for each in samples]
    return Curve(horizons=list(horizons), means=means, cis=list(map(mean_interval, samples)))
