"""Compile a user's `Mechanism`, written in everyday Python, to machine code.

The one entry point is `compile_mechanism`, and only `play/execution.py` calls it. It returns a
`Compiled`, whose code the engine calls in each round, or raises `Obstacle`, and the mechanism
then runs in Python. Only `choose`, `record`, `honest_fraction` and what they call are compiled.
`start` and `bonuses` run in Python, once a game.

The stages, in order:

1. Observe. Trial games are played in Python, to learn the *layout* (the storage type) of each
   attribute. The layouts of all attributes make up the *schema*.
2. Translate. Each function's bytecode becomes numba's intermediate representation (IR), which is
   rewritten until numba can infer its types.
3. Lower. The typed IR becomes machine code, with the checks that Python makes and numba omits. If
   an attribute is too narrow for a value, such as an int that is given a float, its layout is
   *widened*, and stages 2 and 3 are repeated.
4. Link. The functions are optimised as one library, which is cached on disk.
5. Check. The trial games are played again by the compiled code, and must come out the same.

Compiled code does not handle odd cases, such as an index out of range. It *bails out* by raising an
exception, and `play/compiled_batch.py` replays those games in Python. To catch differences that
nobody foresaw, `play/replays.py` spot-checks results against Python.

The files that drive the stages:

- trial: `compile_mechanism` and its trial games (stages 1 and 5).
- program: the two compiled entry points, the repeated attempts, linking and the cache.
- unit: one attempt, which compiles each function for the types that it is called with.
- hooks: the Python side of compiled games, which runs `start` and `bonuses`, and copies games.
- obstacles: the exceptions `Obstacle` and `Bailout`.

The files that describe a mechanism's state:

- schema: finds and widens the layout of each attribute.
- layouts: the layouts, and how each moves a value between Python and compiled code.
- kinds: numba types for labels, generators, deques, defaultdicts, objects and functions.

The files that translate:

- flow: reads bytecode into IR, and makes its control flow safe to compile.
- rewriting: folds constants, and replaces the calls and expressions that numba would get wrong.
- operations: the steps that rewriting inserts, whose code is chosen once types are known.

The files that lower. The first five form a chain of classes, each extending the one before:

- references: counts references to arrays and lists.
- arithmetic: computes with single numbers as Python does.
- widening: notices a container that is too narrow for an item.
- iteration: refuses loops whose order or timing would differ from Python's.
- lowering: handles objects, closures and containers.
- guesses: tracks the places where the code has to guess whether a number is NumPy's or Python's.

The files that compiled code calls:

- library: built-in functions and methods that behave as Python's do.
- draws: random draws that give the same numbers as NumPy's.
- primitives: the small steps from which those and the entry points are built.
"""

from .hooks import Compiled
from .obstacles import Obstacle
from .trial import compile_mechanism

__all__ = ["Compiled", "Obstacle", "compile_mechanism"]
