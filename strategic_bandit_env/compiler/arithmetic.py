"""Machine code for arithmetic on single numbers, which gives the results that Python would.

*Lowering* is numba's word for turning its typed intermediate representation (IR) into LLVM's
instructions. The methods named `lower_…` override numba's: `expr` is an expression of the IR,
`resty` is the numba type that its result must have, and they return that result as an LLVM value.

Where Python's result cannot be had, as when an integer outgrows 64 bits, the code *bails out*: it
raises `Bailout`, and the game is played again in Python. Where NumPy's numbers and Python's would
give different results, the code makes a *guess*, which `guesses.py` explains.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from . import guesses, library
from .kinds import WORD, Type, plain, present
from .obstacles import Bailout
from .references import References

_CHECKED = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
"""For each operation on integers, the method of LLVM's builder that also reports an overflow."""
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_COMPARISONS = {operator.eq: True, operator.is_: True, operator.ne: False, operator.is_not: False}
"""The result of each test of equality or identity when its two sides are the same."""
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_COSTLY = (math.log, math.exp)
"""The functions that are slow enough for their last result to be worth remembering."""
_NUMBER = types.Integer | types.Float | types.Boolean
_TOO_LARGE = "an integer outgrows 64 bits"


class Arithmetic(References):
    """The part of `Lowering` that emits the code for operations on single numbers."""

    def run(self, function: Any, *arguments: tuple[Type, Any]) -> Any:
        """Emit a call of `function` on (type, value) pairs. `Lowering` implements this method."""
        raise NotImplementedError

    def cast(self, value: Any, kind: Type, wanted: Type) -> Any:
        """Convert an LLVM `value` from the numba type `kind` to the numba type `wanted`."""
        return self.context.cast(self.builder, value, kind, wanted)

    def load(self, variable: Any, wanted: Type) -> Any:
        """Return the LLVM value of an IR `variable`, converted to the numba type `wanted`."""
        return self.cast(self.loadvar(variable.name), self.typeof(variable.name), wanted)

    def bail_if(self, condition: Any, reason: str) -> None:
        """Emit code that raises `Bailout` if the LLVM value `condition` is true at run time.

        The error's message is `reason`, followed by the file and line that are being compiled.
        """
        with self.builder.if_then(condition, likely=False):
            place = f"{self.func_ir.func_id.code.co_filename}, line {self.loc.line}"
            self.call_conv.return_user_exc(self.builder, Bailout, (f"{reason} ({place})",))

    def guess_if(self, condition: Any, what: str) -> None:
        """Emit code that bails out if `condition` is true here, unless a trial game met that too.

        Args:
            condition: An LLVM value that is true when the result depends on whether the operands
                are NumPy's numbers or Python's, which compiled code cannot tell.
            what: The operation, as the end of the message "NumPy and Python differ on …".
        """
        with self.builder.if_then(condition, likely=False):
            self.bail_if(guesses.untried(self.builder), f"NumPy and Python differ on {what}")

    def lower_expr(self, resty: Type, expr: Any) -> Any:
        """Emit the code for `expr`, and treat `~` or `-` before a truth value as a guess.

        In Python, `~True` is -2 and `-True` is -1. NumPy gives False and an error.
        """
        unary = expr.op == "unary" and expr.fn in (operator.invert, operator.neg)
        if unary and present(self.typeof(expr.value.name)) == types.boolean:
            self.guess_if(cgutils.true_bit, "~ or − before a truth value")
        return super().lower_expr(resty, expr)

    def _absolute(self, value: Any) -> Any:
        """Emit the absolute value of an LLVM float."""
        absolute = self.module.declare_intrinsic("llvm.fabs", [value.type])
        return self.builder.call(absolute, [value])

    def _bail_unless_finite(self, result: Any, operands: list[Any], name: str) -> None:
        """Emit code that bails out if the function called `name` gave an improper `result`.

        A result is improper if it is NaN, or if it is infinite although all `operands` are finite.
        """
        self.bail_if(self._is_improper(result, operands), f"{name} is not finite")

    def _is_improper(self, result: Any, operands: list[Any]) -> Any:
        """Emit a test of whether `result` is NaN, or is infinite despite finite `operands`.

        In such cases Python's `math` functions usually raise an error, where machine code carries
        on. The arguments are LLVM floats, and the test is returned as an LLVM truth value.
        """
        builder, infinity = self.builder, ir.DoubleType()(math.inf)
        wrong = builder.fcmp_unordered(">=", self._absolute(result), infinity)
        for each in operands:
            finite = builder.fcmp_ordered("<", self._absolute(each), infinity)
            wrong = builder.and_(
                wrong, builder.or_(finite, builder.fcmp_unordered("uno", result, result))
            )
        return wrong

    def bail_unless_whole_fits(self, variable: Any) -> None:
        """Emit code that bails out if the float in `variable` is NaN or too large for an int64."""
        size = self._absolute(self.load(variable, types.float64))
        self.bail_if(self.builder.fcmp_unordered(">=", size, size.type(2.0**63)), _TOO_LARGE)

    def lower_binop(self, resty: Type, expr: Any, op: Any) -> Any:
        """Emit the code for `expr`, which applies the binary operator `op` to two variables.

        This method takes over tests of identity, tests of equality with a side that may be None,
        and arithmetic that needs a check. It leaves all other operations to numba.
        """
        kinds = [self.typeof(each.name) for each in (expr.lhs, expr.rhs)]
        if op in _COMPARISONS and types.none not in kinds:
            optional = any(isinstance(each, types.Optional) for each in kinds)
            if optional or op in (operator.is_, operator.is_not):
                return self._equal(expr, op, kinds)
        if op in (operator.add, operator.sub) and set(map(present, kinds)) == {types.boolean}:
            both = self.builder.and_(*(self.load(v, types.boolean) for v in (expr.lhs, expr.rhs)))
            self.guess_if(both if op is operator.add else cgutils.true_bit, "sums of truth values")
        if all(isinstance(present(each), _NUMBER) for each in kinds):
            result_type = plain(self.fndesc.calltypes[expr].return_type)
            if (result := self._on_numbers(expr, op, result_type)) is not None:
                return self.cast(result, result_type, resty)
        return super().lower_binop(resty, expr, op)

    def _on_numbers(self, expr: Any, op: Any, kind: Type) -> Any:
        """Emit a division, power, shift or integer operation on two numbers, with Python's checks.

        The checks are for division by zero, for integers that outgrow 64 bits, and for powers that
        are not finite.

        Args:
            expr: The IR expression, which has the operands `lhs` and `rhs`.
            op: The operator, as a function of the module `operator`.
            kind: The numba type of the result.

        Returns:
            The result as an LLVM value, or None if numba is to emit the operation itself. Any
            checks that the operation needs have been emitted in both cases.
        """
        if kind not in (types.int64, types.float64):
            return None
        builder, (left, right) = self.builder, (self.load(v, kind) for v in (expr.lhs, expr.rhs))
        if op in _DIVISIONS:
            compare = builder.icmp_signed if kind == types.int64 else builder.fcmp_ordered
            by_zero = compare("==", right, right.type(0))
            if op is operator.truediv:
                # Python's numbers raise an error here, and NumPy's give infinity or NaN. So if a
                # trial game got past a division by zero at this place, the numbers were NumPy's.
                self.guess_if(by_zero, "division by zero")
                return builder.fdiv(left, right)
            self.bail_if(by_zero, "it divides by zero")
        elif kind == types.float64 and op is operator.pow:
            result = builder.call(
                self.module.declare_intrinsic("llvm.pow", [left.type]), [left, right]
            )
            self.guess_if(self._is_improper(result, [left, right]), "a power that is not finite")
            return result
        elif kind == types.int64 and op in _CHECKED:
            value_and_overflow = getattr(builder, _CHECKED[op])(left, right)
            self.bail_if(builder.extract_value(value_and_overflow, 1), _TOO_LARGE)
            return builder.extract_value(value_and_overflow, 0)
        elif kind == types.int64 and op is operator.pow:
            return self.run(library.integer_power, (kind, left), (kind, right))
        elif op in (operator.lshift, operator.rshift):
            self.bail_if(builder.icmp_unsigned(">", right, right.type(63)), _TOO_LARGE)
            if op is operator.lshift:
                back = builder.ashr(builder.shl(left, right), right)
                self.bail_if(builder.icmp_signed("!=", back, left), _TOO_LARGE)
        return None

    def _equal(self, expr: Any, op: Any, kinds: list[Type]) -> Any:
        """Emit `==`, `!=`, `is` or `is not` for two values, either of which may be None.

        The two sides are the same if both are None, or if neither is None and their values are
        equal.

        Args:
            expr: The IR expression, which has the operands `lhs` and `rhs`.
            op: The comparison, as a function of the module `operator`.
            kinds: The numba types of the two operands.

        Raises:
            NotImplementedError: Unless the operands are words (strings or enum members), truth
                values or integers. Floats are allowed too, but only with `==` and `!=`.
        """
        builder = self.builder
        common = self.context.typing_context.unify_types(*map(present, kinds))
        comparable = [WORD, types.boolean, types.int64]
        if op in (operator.eq, operator.ne):
            comparable.append(types.float64)
        if common not in comparable:
            raise NotImplementedError(f"cannot compare {kinds[0]} with {kinds[1]} in this way")
        maybe = types.Optional(common)
        left, right = (
            self.context.make_helper(builder, maybe, self.load(each, maybe))
            for each in (expr.lhs, expr.rhs)
        )
        compare = builder.fcmp_ordered if common == types.float64 else builder.icmp_signed
        same = builder.or_(builder.not_(left.valid), compare("==", left.data, right.data))
        same = builder.and_(same, builder.icmp_signed("==", left.valid, right.valid))
        return same if _COMPARISONS[op] else builder.not_(same)

    def lower_call(self, resty: Type, expr: Any) -> Any:
        """Emit the code for the call `expr`, with Python's behaviour if it is a call on numbers.

        `min` and `max` treat NaN as Python does. A conversion to an integer bails out if the result
        does not fit, and a function of `math` bails out if its result is improper.
        """
        callee = self.typeof(expr.func.name)
        function: Any = getattr(callee, "typing_key", None)
        if callee == types.NumberClass(types.int64):
            function = int
        kinds = [present(self.typeof(each.name)) for each in expr.args]
        if not kinds or expr.kws or not all(isinstance(each, _NUMBER) for each in kinds):
            return super().lower_call(resty, expr)
        result_type = plain(self.fndesc.calltypes[expr].return_type)
        if function in (min, max) and result_type == types.float64:
            best, *others = (self.load(each, result_type) for each in expr.args)
            for other in others:  # Python keeps the earlier one when a comparison meets NaN.
                better = self.builder.fcmp_ordered("<" if function is min else ">", other, best)
                best = self.builder.select(better, other, best)
            return self.cast(best, result_type, resty)
        if function in _TO_INTEGER and kinds == [types.float64]:
            self.bail_unless_whole_fits(expr.args[0])
        if function in _COSTLY and resty == types.float64:
            return self._call_or_reuse(expr, function.__name__)
        result = super().lower_call(resty, expr)
        if getattr(function, "__module__", None) == "math" and resty == types.float64:
            operands = [self.load(each, types.float64) for each in expr.args]
            self._bail_unless_finite(result, operands, f"math.{function.__name__}")
        return result

    def _call_or_reuse(self, expr: Any, name: str) -> Any:
        """Emit the call `expr` of `math.log` or `math.exp`, reusing the last result if possible.

        A loop over the arms often takes the same logarithm for each arm, and LLVM cannot tell. So
        the emitted code remembers its last operand and result until the enclosing function returns,
        and computes anew only if the operand has changed. `name` is "log" or "exp".
        """
        builder, operand = self.builder, self.load(expr.args[0], types.float64)
        with builder.goto_entry_block():
            last, result = (builder.alloca(operand.type) for _ in range(2))
            builder.store(operand.type(math.nan), last)
        with builder.if_then(builder.fcmp_unordered("!=", operand, builder.load(last))):
            value = builder.call(
                self.module.declare_intrinsic(f"llvm.{name}", [operand.type]), [operand]
            )
            self._bail_unless_finite(value, [operand], f"math.{name}")
            builder.store(value, result)
            builder.store(operand, last)
        return builder.load(result)
