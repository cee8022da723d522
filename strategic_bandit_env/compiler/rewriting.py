"""Rewrites a function's IR into terms that numba can type, and that mean what Python means."""

import collections
import contextlib
import operator
from types import CellType, FunctionType, ModuleType
from typing import Any, Protocol

import numpy as np
from numba.core import ir, ir_utils, types

from . import draws, flow, library, operations
from .kinds import Compiler, FloatOrigins, Instance, Source, Type, Typed
from .obstacles import Obstacle

_SCALAR_TYPES = {bool: np.bool_, int: np.int64, float: np.float64}
_LITERAL_OPTIONS = {"kind": {"stable": "mergesort"}, "side": {}}
"""NumPy's options that numba needs as text, and its names for their values."""
_TAKES_A_SIZE = (np.zeros, np.ones, np.empty, np.full, np.array, np.asarray, np.concatenate)
_STOPS_EARLY: dict[object, dict[str, Any]] = {
    any: {"stop": True},
    all: {"stop": False},
    next: {"first_only": True},
}


class Unit(Compiler, Protocol):
    conversions: dict[tuple[Source, int], Type]
    float_origins: FloatOrigins
    serving: bool

    def method_after(self, owner: Instance, defining: type, name: str) -> Source: ...


def translate(unit: Unit, source: Source, arguments: tuple[Type, ...]) -> Any:
    """The IR of `source`."""
    body = flow.Body(source)
    flow.drop_raises(body)
    if source.inner:
        flow.take_free_variables(body)
    if body.ir.is_generator:
        flow.list_the_yields(body)
    flow.guard_unset_variables(body)
    _Rewriter(unit, body, arguments).run()
    body.ir._definitions = ir_utils.build_definitions(body.blocks)
    return body.ir


class _Rewriter:
    def __init__(self, unit: Unit, body: flow.Body, arguments: tuple[Type, ...]) -> None:
        self._unit, self._body, self._arguments = unit, body, arguments
        assignments = list(body.assignments())
        counts = collections.Counter(each.target.name for each in assignments)
        self._definitions = {
            a.target.name: a.value for a in assignments if counts[a.target.name] == 1
        }
        self._times_set = collections.Counter(each.target.unversioned_name for each in assignments)
        self._named = {
            a.value.name
            for a in assignments
            if isinstance(a.value, ir.Var) and not a.target.is_temp
        }
        self._known: dict[str, Any] = {}
        """The variables whose value is a constant."""
        self._out: list[Any] = []
        for site, each in enumerate(assignments):  # Lowering finds its way back by this number.
            each.loc = ir.Loc(each.loc.filename, each.loc.line)
            each.loc.site = site

    def run(self) -> None:
        body = self._body
        for statement in body.assignments():
            self._fold(statement)
        body.prune(self._known)
        self._find_early_stops()
        for _, block in sorted(body.blocks.items()):
            self._out = []
            for statement in block.body:
                try:
                    self._statement(statement)
                except Obstacle as reason:
                    raise (
                        reason if reason.placed else body.obstacle(str(reason), statement.loc)
                    ) from None
            block.body = self._out
        self._settle_constants()

    def _fold(self, statement: Any) -> None:
        """Work out the globals, and the attributes and items of constants."""
        value, known = statement.value, self._known
        found: Any = self
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            found = value.value
            if found is ir.UNDEFINED:
                raise self._body.obstacle(
                    f"the name {statement.value.name!r} is not defined", value.loc
                )
        elif isinstance(value, ir.Var):
            found = known.get(value.name, self)
        elif isinstance(value, ir.Expr) and value.op == "binop":
            # Python 3.14 has a shortcut for `all is all`, beside the call that is compiled here.
            shortcut = value.fn is operator.is_ and _stops_early(known.get(value.rhs.name))
            found = False if shortcut else self._is_none(value)
        elif isinstance(value, ir.Expr) and all(each.name in known for each in value.list_vars()):
            found = self._evaluate(value)
        if found is not self:
            statement.value = ir.Global("constant", found, statement.loc)
            if statement.target.name in self._definitions:
                known[statement.target.name] = found

    def _is_none(self, test: Any) -> Any:
        """An argument's type says whether it is None, and the other branch may not even type."""
        argument = self._definitions.get(test.lhs.name)
        against_none = self._known.get(test.rhs.name, self) is None
        if (
            test.fn in (operator.is_, operator.is_not)
            and against_none
            and isinstance(argument, ir.Arg)
        ):
            kind = self._arguments[argument.index]
            if not isinstance(kind, types.Optional):
                return test.fn(kind == types.none, True)
        return self

    def _evaluate(self, expression: Any) -> Any:
        values = [self._known[each.name] for each in expression.list_vars()]
        if expression.op == "getattr":
            (owner,) = values
            if not hasattr(owner, expression.attr):
                raise self._body.obstacle(
                    f"{_title(owner)} has no {expression.attr}", expression.loc
                )
            member = getattr(owner, expression.attr)
            if isinstance(owner, ModuleType | type) or not callable(member):
                return member
        elif (
            expression.op == "getitem" and type(table := self._known[expression.value.name]) is dict
        ):
            return table.get(self._known[expression.index.name], self)
        elif (
            expression.op == "call"
            and self._known[expression.func.name] is float
            and expression.args
        ):
            if isinstance(text := self._known[expression.args[0].name], str):
                with contextlib.suppress(ValueError):
                    return float(text)
        elif expression.op == "call" and self._known[expression.func.name] is bool:
            given = [self._known[each.name] for each in expression.args]
            if len(given) == 1 and isinstance(given[0], int | None):
                return bool(given[0])
        return self

    def _definition(self, variable: Any, op: str) -> Any:
        """The expression that defines `variable`, if it is of the kind `op`."""
        value = self._definitions.get(variable.name)
        while isinstance(value, ir.Var):
            value = self._definitions.get(value.name)
        return value if isinstance(value, ir.Expr) and value.op == op else None

    def _find_early_stops(self) -> None:
        """`any`, `all` and `next` leave the rest of a generator unread, and so unrun."""
        self._stops: dict[int, dict[str, Any]] = {}
        for statement in self._body.assignments():
            call = statement.value
            if isinstance(call, ir.Expr) and call.op == "call" and call.args:
                reader = self._known.get(call.func.name)
                inner = self._definition(call.args[0], "call")
                maker = inner and self._definition(inner.func, "make_function")
                if reader is next and not (maker and maker.code.co_name == "<genexpr>"):
                    raise self._body.obstacle("it calls next on an iterator", call.loc)
                if maker and _stops_early(reader):
                    self._stops[id(maker)] = _STOPS_EARLY[reader]

    def _apply(self, operation: Type, *arguments: Any, at: Any) -> Any:
        return self._body.call(self._out, Typed(operation), *arguments, at=at)

    def _through(self, operation: Type, variable: Any) -> Any:
        return self._body.let(self._out, self._apply(operation, variable, at=variable.loc))

    def _statement(self, statement: Any) -> None:
        at, out = statement.loc, self._out
        if isinstance(statement, ir.SetAttr):
            store = operations.store(statement.attr)
            self._body.let(out, self._apply(store, statement.target, statement.value, at=at))
        elif isinstance(statement, ir.EnterWith):
            manager = self._definition(statement.contextmanager, "call")
            if not manager or self._known.get(manager.func.name) is not np.errstate:
                raise Obstacle("it has a with block")
        elif isinstance(statement, ir.SetItem):
            statement.index = self._index(statement.index)
            out.append(statement)
        elif isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
            statement.value = self._expression(statement.value, statement.target)
            if wanted := self._unit.conversions.get((self._body.source, getattr(at, "site", -1))):
                made = self._body.let(out, statement.value)
                statement.value = self._apply(operations.convert(wanted), made, at=at)
            out.append(statement)
        elif not isinstance(statement, ir.PopBlock):
            out.append(statement)

    def _index(self, index: Any) -> Any:
        plain_number = isinstance(self._known.get(index.name), int)
        return index if plain_number else self._through(operations.LIST_AS_ARRAY, index)

    def _expression(self, value: Any, target: Any) -> Any:
        match value.op:
            case "make_function":
                return self._closure(value, target)
            case "call":
                return self._call(value)
            case "getattr":
                return self._attribute(value)
            case "getitem":
                value.index = self._index(value.index)
            case "unary" if value.fn is operator.not_:
                truth = self._body.call(self._out, bool, value.value, at=value.loc)
                value.value = self._body.let(self._out, truth)
            case "binop" if value.fn is operator.pow and self._is_negated(value.rhs):
                base = self._apply(operations.FLOAT_BASE, value.lhs, value.rhs, at=value.loc)
                value.lhs = self._body.let(self._out, base)
            case "inplace_binop" if not isinstance(self._known.get(value.rhs.name), int | float):
                fitted = operations.operand(self._unit), value.lhs, value.rhs
                value.rhs = self._body.let(self._out, self._apply(*fitted, at=value.loc))
        return value

    def _is_negated(self, variable: Any) -> bool:
        sign, known = self._definition(variable, "unary"), self._known.get(variable.name)
        return bool(sign and sign.fn is operator.neg) or (isinstance(known, int) and known < 0)

    def _closure(self, value: Any, target: Any) -> Any:
        captured = self._definition(value.closure, "build_tuple").items if value.closure else []
        if target.name in self._named:  # A later call would see the variables as they are then.
            for name in value.code.co_freevars:
                if self._times_set[name] > 1:
                    raise Obstacle(f"an inner function reads {name}, which is assigned twice")
        if value.defaults is not None and getattr(value.defaults, "name", "") not in self._known:
            raise Obstacle("an inner function has a default that is no constant")
        defaults = value.defaults and self._known[value.defaults.name]
        cells = tuple(CellType(None) for _ in value.code.co_freevars)
        scope = self._body.source.function.__globals__
        function = FunctionType(value.code, scope, None, defaults, cells)
        source = Source(function, inner=True, **self._stops.get(id(value), {}))
        return self._apply(operations.bind(self._unit, source), *captured, at=value.loc)

    def _attribute(self, value: Any) -> Any:
        parent = self._definition(value.value, "call")
        if parent and self._known.get(parent.func.name) is super:
            function, owner = self._body.source.function, self._arguments[0]
            cells = dict(
                zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            )
            if (
                self._body.source.inner
                or "__class__" not in cells
                or not isinstance(owner, Instance)
            ):
                raise Obstacle("it calls super() outside a method")
            method = self._unit.method_after(owner, cells["__class__"].cell_contents, value.attr)
            this = self._body.entry.scope.get_exact(function.__code__.co_varnames[0])
            return self._apply(operations.bind(self._unit, method), this, at=value.loc)
        if value.attr in operations.METHOD_NAMES:
            return self._apply(operations.method(self._unit, value.attr), value.value, at=value.loc)
        return value

    def _call(self, call: Any) -> Any:
        function = self._known.get(call.func.name)
        if function is super or function is np.errstate:
            return ir.Const(None, call.loc)
        self._guard_sorting(call, function)
        call.args = [self._argument(None, each) for each in call.args]
        call.kws = [(name, self._argument(name, each)) for name, each in call.kws]
        if not callable(function):
            return call
        named = dict(call.kws)
        if "out" in named or (isinstance(function, np.ufunc) and len(call.args) > function.nin):
            raise Obstacle("it gives a NumPy function an array to write to")
        if function is enumerate and "start" in named:
            call.args, call.kws = [*call.args, named["start"]], []
        if function is zip and "strict" in named:
            for other in call.args[1:]:
                check = library.same_length, call.args[0], other, named["strict"]
                self._body.let(self._out, self._body.call(self._out, *check, at=call.loc))
            call.kws = []
        if self._unit.serving and (draw := draws.GLOBAL_FUNCTIONS.get(id(function))):
            generator = self._body.call(self._out, draws.served, at=call.loc)
            call.args = [self._body.let(self._out, generator), *call.args]
            call.func = self._body.let(self._out, ir.Global("own", draw, call.loc))
            return call
        code = self._body.code
        place = _title(function), code.co_qualname, call.loc.line - code.co_firstlineno
        floats = self._unit.float_origins.get(place, set())
        if own := library.replacement(function, len(call.args), set(named), floats):
            call.func = self._body.let(self._out, ir.Global("own", own, call.loc))
        if is_numpy(function) and not any(function is each for each in _TAKES_A_SIZE):
            first, *others = call.args or [None]
            call.args = [self._through(operations.SEQUENCE_AS_ARRAY, first)] if first else []
            call.args += [self._through(operations.LIST_AS_ARRAY, each) for each in others]
        return call

    def _guard_sorting(self, call: Any, function: Any) -> None:
        """numba and NumPy leave equal items, and those of a partition, in different orders."""
        method = self._definition(call.func, "getattr")
        name = function.__name__ if is_numpy(function) and function else method and method.attr
        if name in ("partition", "argpartition"):
            raise Obstacle(f"it calls {name}, whose order depends on the processor")
        if name == "argsort" and (function is np.argsort or not callable(function)):
            named = dict(call.kws)
            kind = self._known.get(named["kind"].name) if "kind" in named else None
            if kind not in ("stable", "mergesort"):
                items = [*call.args, named.get("a")][0] if function else method.value
                check = self._body.call(self._out, library.without_ties, items, at=call.loc)
                self._body.let(self._out, check)

    def _argument(self, name: str | None, variable: Any) -> Any:
        value = self._known.get(variable.name)
        if name in _LITERAL_OPTIONS and isinstance(value, str):
            text = _LITERAL_OPTIONS[name].get(value, value)
            return self._body.let(self._out, ir.Const(text, variable.loc))
        if isinstance(value, type) and value in _SCALAR_TYPES and name != "key":
            return self._body.let(self._out, ir.Global("kind", _SCALAR_TYPES[value], variable.loc))
        return variable

    def _settle_constants(self) -> None:
        """Convert the constants that are still read. The others only led to these."""
        read = self._body.read_names()
        for statement in self._body.assignments():  # Such as the annotations of an inner function.
            if statement.target.name not in read and self._definition(
                statement.target, "build_tuple"
            ):
                statement.value = ir.Const(None, statement.loc)
        read = self._body.read_names()
        for statement in self._body.assignments():
            if not isinstance(statement.value, ir.Global):
                continue
            try:
                value = (
                    self._unit.constant(statement.value.value)
                    if statement.target.name in read
                    else None
                )
            except Obstacle as reason:
                raise self._body.obstacle(str(reason), statement.loc) from None
            simple = type(value) in (type(None), bool, int, float)
            statement.value = (
                ir.Const(value, statement.loc)
                if simple
                else ir.Global("constant", value, statement.loc)
            )


def _stops_early(function: object) -> bool:
    return any(function is each for each in _STOPS_EARLY)


def is_numpy(function: object) -> bool:
    return getattr(np, getattr(function, "__name__", ""), None) is function


def _title(value: object) -> str:
    return getattr(value, "__name__", type(value).__name__)
