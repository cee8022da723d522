"""The studies, each of which answers one question about a mechanism.

- `audit`: can an arm gain by lying? `forecast` says how long that will take, and `named_rivals` has
  the rivals that it knows by name.
- `dynamics`: where does play end up when all arms adapt? This has self-play and the solver.
- `compare`: how do several mechanisms differ in revenue, lies and collusion?
- `sweeps`: audits over a grid of settings.
- `paper`: do the paper's claims hold?
- `single_runs`: the commands `simulate`, `evaluate` and `train`.

The studies share these files:

- `examination`: the search for one arm's deviations, and their scoring, as the parts of a run.
- `recording`: turns the judge's judgements into the records of a result.
- `figure_data`: the data behind a report's figures.
- `notation`: reads the short forms of arms and agents, such as "beta:3,2".
"""
