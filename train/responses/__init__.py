"""Finding an arm's best response to fixed rivals: by search, by PPO, or exactly.

    responders     the form in which studies ask each method for deviations
    exact          dynamic programming, for small games

The search:

    search         its stages, and when it stops
    families       the kinds of script that it tunes
    evolution      the evolution strategy that tunes them
    playbooks/     growing a list of rules from what single changed reports earn
    trials         playing candidates on new episodes
    racing         ranking the best candidates
    tuning         moving, optimising and rounding the numbers in a strategy
    simplifying    dropping the clauses that earn nothing

PPO, and the other algorithms of stable-baselines3 (SB3):

    ppo_runs       `train_arm`, which makes several runs and keeps the best
    ppo            the learners' base class, and the learner that picks a fraction
    rule_ppo       the learner that picks a rule, and its runs at several holds
    checkpoints    one run's learning curve, and which checkpoint is kept
    vec_env        one arm's view of many games, as a `VecEnv`
    gain_envs      the `VecEnv`s in which the learners train
    sb3_models     building a model of any algorithm, and reading its network
    trainers       the user's algorithm, callbacks and log folder
    monitoring     calling those callbacks, and writing that log
    behaviour      describing what a trained policy does
"""
