"""Track the places where compiled code has to guess whether a number is NumPy's or Python's.

The two sometimes behave differently, and numba gives them the same type. For example, `True + True`
is 2 in Python, but True for NumPy's truth values. Compiled code takes the likelier reading. It may
rely on that guess only at the places that a trial game has reached, since trial games are compared
with Python's. Anywhere else it bails out, and the game is replayed in Python.

The machine code keeps this knowledge in global flags. One says whether a trial game is being
played, and each guess has another that says whether a trial game has reached it.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .kinds import Type

_ON_TRIAL = "mechanism_on_trial"


def _flag(module: Any, name: str) -> Any:
    """Return the global truth value `name` of an LLVM `module`, which is added as False if new.

    Its linkage makes flags of the same name into one when modules are linked.
    """
    if name not in module.globals:
        flag = ir.GlobalVariable(module, cgutils.bool_t, name)
        flag.initializer, flag.linkage = cgutils.false_bit, "linkonce_odr"
    return module.globals[name]


def untried(builder: Any) -> Any:
    """Emit code that tests whether no trial game has reached this place, and return the outcome.

    Each call makes a new flag for the place where the LLVM `builder` stands. The emitted code sets
    that flag if it runs during a trial game.
    """
    module = builder.module
    tried = _flag(module, module.get_unique_name(f"{builder.function.name}_tried"))
    builder.store(builder.or_(builder.load(tried), builder.load(_flag(module, _ON_TRIAL))), tried)
    return builder.not_(builder.load(tried))


def keep_private(module: Any) -> None:
    """Hide the flags of a finished LLVM `module`, so that no other mechanism's code shares them."""
    for variable in module.global_variables:
        if variable.name == _ON_TRIAL or "_tried" in variable.name:
            variable.linkage = "internal"


@intrinsic  # type: ignore[untyped-decorator]
def set_on_trial(typing: Any, value: Type) -> Any:
    """In compiled code, set the flag that says whether a trial game is being played to `value`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[0], _flag(builder.module, _ON_TRIAL))

    return types.none(types.boolean), emit
