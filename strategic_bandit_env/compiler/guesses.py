"""Where a number of NumPy's and one of Python's behave differently, and numba cannot tell which.

`True + True` is 2, but is True again for NumPy's truth values. Compiled code takes the likelier
reading. It may rely on that only at the places where a trial game did, since those games are
compared with Python's. Anywhere else it bails out.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .kinds import Type

_ON_TRIAL = "mechanism_on_trial"


def _flag(module: Any, name: str) -> Any:
    if name not in module.globals:
        flag = ir.GlobalVariable(module, cgutils.bool_t, name)
        flag.initializer, flag.linkage = cgutils.false_bit, "linkonce_odr"
    return module.globals[name]


def untried(builder: Any) -> Any:
    """Whether no trial game has come to this place in the code."""
    module = builder.module
    tried = _flag(module, module.get_unique_name(f"{builder.function.name}_tried"))
    builder.store(builder.or_(builder.load(tried), builder.load(_flag(module, _ON_TRIAL))), tried)
    return builder.not_(builder.load(tried))


def keep_private(module: Any) -> None:
    """The flags of a finished module must not be shared with another mechanism's."""
    for variable in module.global_variables:
        if variable.name == _ON_TRIAL or "_tried" in variable.name:
            variable.linkage = "internal"


@intrinsic  # type: ignore[untyped-decorator]
def set_on_trial(typing: Any, value: Type) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[0], _flag(builder.module, _ON_TRIAL))

    return types.none(types.boolean), emit
