"""How much of the exact best response do the search and PPO recover? Prints a Markdown table."""

import itertools

import loky

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, exact_best_response

RULES = ("s-se", "s-se-capped", "s-se-critical")
GAMES = list(itertools.product((150, 300), (0.6, 0.9), (0.1, 0.3, 0.5)))


def measure(rule: str, horizon: int, mean: float, rival: float) -> tuple[str, float | None]:
    """A table entry, and the audit's share of the exact gain if that is above the tolerance."""
    env = strategic_bandit_v0.env([mean, Constant(rival)], horizon, rule)
    exact = exact_best_response(env).gain
    settings = AuditSettings(episodes=10_000)
    (arm,) = audit(env, ["arm_0"], settings=settings, options=RunOptions(workers=1))["arms"]
    search, ppo = arm["search"]["gain"], arm["ppo"]["gain"]
    if exact <= arm["tolerance"]:
        return f"{exact:.2f} | {search:+.2f} | {ppo:+.2f}", None
    return f"{exact:,.1f} | {search / exact:.1%} | {ppo / exact:.1%}", arm["best"]["gain"] / exact


if __name__ == "__main__":
    cases = [(rule, *game) for game in GAMES for rule in RULES]
    entries, shares = zip(
        *loky.get_reusable_executor().map(measure, *zip(*cases, strict=True)), strict=True
    )
    print("| T | mean | rival |", *(f"`{rule}`: exact | search | PPO |" for rule in RULES))
    print("| --: " * (3 + 3 * len(RULES)) + "|")
    for row, game in enumerate(GAMES):
        print("|", " | ".join([*map(str, game), *entries[row * len(RULES) :][: len(RULES)]]), "|")
    least = min(share for share in shares if share is not None)
    print(
        f"\nWhere the exact gain is above the tolerance, the audit's best has {least:.1%} or more."
    )
