"""The compiled engine that plays every game. It is private.

The game:
    loop.py         plays the rounds. Start reading here, with state.py at hand.
    state.py        defines the records that hold a game's state.
    rules.py        lists the kernels that a mechanism gives to the loop.
    sources.py      draws rewards, from the random streams of streams.py.
    actions.py      turns an arm's action into its report.
    accounts.py     enters pulls on an arm's account.
    observation.py  computes what an arm sees.
    sweeps.py       plays many sweeps at once, while no arm can be eliminated.

The arms' strategies:
    scripts.py      decides an arm's action, from its packed strategy.
    playbooks.py    follows rules of the form "when this is so, report that".
    menus.py        lets a policy pick among such rules.
    network.py      runs a trained policy's network.

Compilation:
    jit.py          marks kernels, and compiles the entry points that Python calls.
    linking.py      saves numba from compiling each kernel twice.
    cache.py        keeps compiled code on disk.

Three shortcuts skip rounds: sweeps.py, `pull_committed` in loop.py, and the built-in elimination
rules, which end a game when the only arm whose utility is wanted has left. The tests in
tests/engine/test_shortcuts.py check that each gives the same bits as playing round by round.
"""
