"""Measuring what a deviation is worth, and giving a verdict on it.

- `evaluation`: `evaluate`, which plays the same games with and without one given deviation.
- `judge`: ranks and scores all the deviations proposed for an arm, and gives the arm's verdict.
- `matchup`: one arm and its fixed rivals, against which strategies are tried.
- `intervals`: 95 % intervals for a gain, and for other means.
- `sample_size`: how many episodes a gain is measured on.
- `verdicts`: the tolerance, and the verdict that follows from a gain's interval.
- `settings`: the settings of PPO and of each study, with their defaults.
- `budgets`: cuts those defaults down for a slow mechanism.
"""
