"""The data behind the figures that an audit and self-play share."""

from strategic_bandit_env.support.records import JsonRecord


class FractionScan(JsonRecord):
    """The mean gain from reporting each of many constant fractions."""

    episodes: int
    fractions: list[float]
    gains: list[float]
    errors: list[float] | None


class Trajectory(JsonRecord):
    """The course of one game. `pulls` and `reported_means` have a list for each arm shown."""

    rounds: list[int]
    pulls: list[list[int]]
    reported_means: list[list[float]]
    savings: float
    bonus: float


class ExampleGame(JsonRecord):
    """The same rewards, played with `arm` honest and with its best deviation."""

    arm: str
    arms: list[str]
    chosen_among: int
    chosen_by: str = "median"
    changed_only: bool = False
    """Whether games that the deviation did not change were passed over."""
    honest: Trajectory
    deviation: Trajectory


class LeakSeries(JsonRecord):
    """What one unit of a lie earns `at` each value of some quantity, with standard errors."""

    at: list[float]
    earned: list[float]
    errors: list[float]
