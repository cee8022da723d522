"""The compiled engine that plays every game. It is private.

Three shortcuts skip rounds, and tests/test_shortcuts.py holds them to the plain path's bits. An arm
that is pulled to the end skips to the next round at which the mechanism could object. While no arm
can be eliminated, each makes its pulls of many sweeps at once. And where only one arm's utility is
asked for, a built-in elimination rule ends the game when that arm leaves.
"""
