"""What happens when all arms adapt at once.

- `self_play`: the study `selfplay`, in which the arms learn.
- `equilibrium`: the study `equilibrium`, which solves for a profile that no arm gains by leaving.
- `ppo_arms` and `no_regret`: the two kinds of learner. The solver uses the second too.
- `checking`: measures what each arm could gain by leaving a profile. Both studies use it.
- `convergence`: decides whether self-play has settled, and if not, why.
"""
