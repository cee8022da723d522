"""Arithmetic on single numbers as Python does it. Where that cannot be had, the code bails out."""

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
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_COMPARISONS = {operator.eq: True, operator.is_: True, operator.ne: False, operator.is_not: False}
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_COSTLY = (math.log, math.exp)
_NUMBER = types.Integer | types.Float | types.Boolean
_TOO_LARGE = "an integer outgrows 64 bits"


class Arithmetic(References):
    """The part of `Lowering` that deals with numbers."""

    def run(self, function: Any, *arguments: tuple[Type, Any]) -> Any:
        raise NotImplementedError

    def cast(self, value: Any, kind: Type, wanted: Type) -> Any:
        return self.context.cast(self.builder, value, kind, wanted)

    def load(self, variable: Any, wanted: Type) -> Any:
        return self.cast(self.loadvar(variable.name), self.typeof(variable.name), wanted)

    def bail_if(self, condition: Any, reason: str) -> None:
        with self.builder.if_then(condition, likely=False):
            place = f"{self.func_ir.func_id.code.co_filename}, line {self.loc.line}"
            self.call_conv.return_user_exc(self.builder, Bailout, (f"{reason} ({place})",))

    def guess_if(self, condition: Any, what: str) -> None:
        with self.builder.if_then(condition, likely=False):
            self.bail_if(guesses.untried(self.builder), f"NumPy and Python differ on {what}")

    def lower_expr(self, resty: Type, expr: Any) -> Any:
        unary = expr.op == "unary" and expr.fn in (operator.invert, operator.neg)
        if unary and present(self.typeof(expr.value.name)) == types.boolean:
            self.guess_if(cgutils.true_bit, "~ or − before a truth value")
        return super().lower_expr(resty, expr)

    def _size(self, value: Any) -> Any:
        absolute = self.module.declare_intrinsic("llvm.fabs", [value.type])
        return self.builder.call(absolute, [value])

    def _bail_unless_finite(self, result: Any, operands: list[Any], name: str) -> None:
        self.bail_if(self._is_improper(result, operands), f"{name} is not finite")

    def _is_improper(self, result: Any, operands: list[Any]) -> Any:
        builder, infinity = self.builder, ir.DoubleType()(math.inf)
        wrong = builder.fcmp_unordered(">=", self._size(result), infinity)
        for each in operands:  # An infinite operand may give an infinite result, but not NaN.
            finite = builder.fcmp_ordered("<", self._size(each), infinity)
            wrong = builder.and_(
                wrong, builder.or_(finite, builder.fcmp_unordered("uno", result, result))
            )
        return wrong

    def bail_unless_whole_fits(self, variable: Any) -> None:
        size = self._size(self.load(variable, types.float64))
        self.bail_if(self.builder.fcmp_unordered(">=", size, size.type(2.0**63)), _TOO_LARGE)

    def lower_binop(self, resty: Type, expr: Any, op: Any) -> Any:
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
        if kind not in (types.int64, types.float64):
            return None
        builder, (left, right) = self.builder, (self.load(v, kind) for v in (expr.lhs, expr.rhs))
        if op in _DIVISIONS:
            compare = builder.icmp_signed if kind == types.int64 else builder.fcmp_ordered
            by_zero = compare("==", right, right.type(0))
            if op is operator.truediv:  # If Python's trial games got past this, it was NumPy's.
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
            both = getattr(builder, _CHECKED[op])(left, right)
            self.bail_if(builder.extract_value(both, 1), _TOO_LARGE)
            return builder.extract_value(both, 0)
        elif kind == types.int64 and op is operator.pow:
            return self.run(library.integer_power, (kind, left), (kind, right))
        elif op in (operator.lshift, operator.rshift):
            self.bail_if(builder.icmp_unsigned(">", right, right.type(63)), _TOO_LARGE)
            if op is operator.lshift:
                back = builder.ashr(builder.shl(left, right), right)
                self.bail_if(builder.icmp_signed("!=", back, left), _TOO_LARGE)
        return None

    def _equal(self, expr: Any, op: Any, kinds: list[Type]) -> Any:
        """Equality where a side may be None, and identity of words and truth values."""
        builder, common = (
            self.builder,
            self.context.typing_context.unify_types(*map(present, kinds)),
        )
        by_value = (WORD, types.boolean, types.int64)
        if common not in (
            by_value if op in (operator.is_, operator.is_not) else (*by_value, types.float64)
        ):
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
        function: Any = getattr(self.typeof(expr.func.name), "typing_key", None)
        function = (
            int if self.typeof(expr.func.name) == types.NumberClass(types.int64) else function
        )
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
            return self._remembering(expr, function.__name__)
        result = super().lower_call(resty, expr)
        if getattr(function, "__module__", None) == "math" and resty == types.float64:
            operands = [self.load(each, types.float64) for each in expr.args]
            self._bail_unless_finite(result, operands, f"math.{function.__name__}")
        return result

    def _remembering(self, expr: Any, name: str) -> Any:
        """A loop over the arms often takes the same logarithm for each, and LLVM cannot tell."""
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
