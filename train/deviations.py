"""What an arm gains by leaving a profile in which it does not play honestly."""

from strategic_bandit_env.agents import Agent, Honest
from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game
from strategic_bandit_env.ledger import Ledger
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from .evaluation import compare_arm, default_tolerance
from .rivals import others
from .searching import search
from .selection import best_position
from .settings import Scrutiny


def best_departure(game: Game, profile: Profile, seed: int, settings: Scrutiny, arm: str) -> Json:
    """The better of honest play and the search's best, against `arm`'s own part in `profile`."""
    rivals = others(profile, arm)
    found = search(game, arm, rivals, seed=seed, effort=settings.effort, threads=1)[0]
    finalists: list[tuple[str, Agent]] = [("honest", Honest()), (found.family, found.agent)]
    agents = [agent for _, agent in finalists]
    method, agent = finalists[best_position(game, arm, rivals, seed, agents, settings.episodes)]

    def play(own: Profile) -> Ledger:
        return simulate(
            game, {**rivals, **own}, episodes=settings.episodes, seed=seed, first_episode=EVALUATION
        )

    tolerance = settings.tolerance
    if tolerance is None:
        tolerance = default_tolerance(float(play({}).utilities[:, game.index(arm)].mean()))
    scored = vars(compare_arm(game, arm, agent, play({arm: agent}), play(profile), tolerance))
    keys = ("arm", "label", "strategy", "gain", "gain_ci", "median_gain", "tolerance", "verdict")
    return {"method": method, **{key: scored[key] for key in keys}, "agent": to_json(agent)}
