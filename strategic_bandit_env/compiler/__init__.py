"""Compiles a `Mechanism` in everyday Python, with no edit.

All such mechanisms share one engine. Each round it calls a compiled `step`, or returns to an
`Interpreter` that asks Python. `hosting/forms.py` decides which, and these files build the step:

- trial: plays games in Python to see the attributes, then compiled, and compares.
- schema, shapes: the type of each attribute, and moving state to and from compiled code.
- flow, rewriting, operations: from bytecode to numba's IR, rewritten into what numba can type.
- kinds, unit: numba types for objects, closures and labels; one attempt at compiling.
- lowering, iteration, widening, arithmetic, guesses, references: machine code, with checks.
- library, draws, primitives: built-ins and random draws, as Python and NumPy do them.
- program, hooks: the entry points and their cache; `start` and `bonuses` around each game.

An attribute that turns out too narrow for a value is widened, and the attempt repeats. What cannot
compile raises `Obstacle`. Compiled code never handles an odd case: it raises, and `Batch` replays
its games in Python. A difference that nobody foresaw is left to `judging/replays.py`.
"""

from .hooks import Compiled
from .obstacles import Obstacle
from .trial import compile_mechanism

__all__ = ["Compiled", "Obstacle", "compile_mechanism"]
