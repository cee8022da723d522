"""The default instance, and the names of the built-in mechanisms and agents.

They are kept apart so that the command line can show them without loading numba.
"""

MEANS = (0.9, 0.6, 0.5, 0.4, 0.3, 0.2)
HORIZON = 10_000
MECHANISM = "s-se"

MECHANISMS = {
    "s-se": "s_se:SSE",
    "s-se-capped": "s_se_capped:SSECapped",
    "s-se-critical": "s_se_critical:SSECritical",
    "se": "se:SE",
    "ucb": "ucb:UCB",
    "ucb-vcg": "ucb_vcg:UCBVCG",
    "exp3": "exp3:EXP3",
    "s-etc": "s_etc:SETC",
    "thompson": "thompson:Thompson",
    "epsilon-greedy": "epsilon_greedy:EpsilonGreedy",
}
"""The module and the class in `mechanisms.built_in` of each built-in mechanism, by its name."""
PRETRAINED = ("s-se-liar", "s-se-selfplay", "s-se-no-regret", "s-se-critical-selfplay")
"""The names of the trained agents that come with the package."""
