"""Rewrites a function's IR into terms that numba can type, and that mean what Python means.

The IR is numba's intermediate representation of a function: blocks of simple statements. Rewriting
comes before numba infers the types of the variables. So wherever the right code depends on a type,
it puts in a call of an `Operation` (see `operations.py`), whose code is chosen later. A `unit` is
one attempt at compiling a mechanism.
"""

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
"""The NumPy type to pass when one of Python's types is an argument, as in `np.zeros(3, int)`."""
_LITERAL_OPTIONS = {"kind": {"stable": "mergesort"}, "side": {}}
"""NumPy's options that numba needs as literal text, each with the values that numba renames."""
_CONSTRUCTORS = (np.zeros, np.ones, np.empty, np.full, np.array, np.asarray, np.concatenate)
"""NumPy's functions that take a list or tuple as it is: as a shape, or as an array's contents."""
_STOPS_EARLY: dict[object, dict[str, Any]] = {
    any: {"stop": True},
    all: {"stop": False},
    next: {"first_only": True},
}
"""The functions that may leave a generator unfinished, each with the `Source` options for that."""
_UNKNOWN = object()
"""Stands for a value that is not known at compile time. None cannot, as it is a value itself."""


class Unit(Compiler, Protocol):
    """What rewriting needs from `unit.Unit`, which cannot be imported here without a cycle."""

    conversions: dict[tuple[Source, int], Type]
    float_origins: FloatOrigins
    serving: bool

    def method_after(self, owner: Instance, defining: type, name: str) -> Source:
        """Return what `super().name` means for `owner`, in a method of the class `defining`."""


def translate(unit: Unit, source: Source, arguments: tuple[Type, ...]) -> Any:
    """Return the IR of a function, rewritten so that it is ready for numba's type inference.

    Args:
        unit: The attempt at compiling to which the function belongs.
        source: The function.
        arguments: The numba types of the arguments with which it is called.

    Raises:
        Obstacle: If the function does something that cannot be compiled.
    """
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
    """Rewrites the statements of one function's `body` in place, for the given argument types."""

    def __init__(self, unit: Unit, body: flow.Body, arguments: tuple[Type, ...]) -> None:
        self._unit, self._body, self._arguments = unit, body, arguments
        assignments = list(body.assignments())
        counts = collections.Counter(each.target.name for each in assignments)
        self._definitions = {
            a.target.name: a.value for a in assignments if counts[a.target.name] == 1
        }
        """The value that is assigned to each variable, if the variable is assigned only once."""
        self._times_set = collections.Counter(each.target.unversioned_name for each in assignments)
        """How often each variable is assigned, by its name in the source."""
        self._named = {
            a.value.name
            for a in assignments
            if isinstance(a.value, ir.Var) and not a.target.is_temp
        }
        """The variables that are copied into a variable with a name in the source."""
        self._known: dict[str, Any] = {}
        """The value of each variable that is known to be a constant."""
        self._out: list[Any] = []
        """The rewritten statements of the current block, so far."""
        # Number the assignments, so that lowering can ask the next attempt to widen one's list.
        for site, each in enumerate(assignments):
            each.loc = ir.Loc(each.loc.filename, each.loc.line)
            each.loc.site = site

    def run(self) -> None:
        """Work out the constants, drop the code that cannot be reached, and rewrite the rest."""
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
        """Replace the value of the assignment `statement` by a constant, if it is known already.

        Globals are known at compile time, and so are some expressions that use only constants. If
        the variable is assigned nowhere else, it is recorded in `_known` for the statements that
        follow.

        Raises:
            Obstacle: If the statement reads a name or an attribute that does not exist.
        """
        value, known = statement.value, self._known
        found: Any = _UNKNOWN
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            found = value.value
            if found is ir.UNDEFINED:
                raise self._body.obstacle(f"the name {value.name!r} is not defined", value.loc)
        elif isinstance(value, ir.Var):
            found = known.get(value.name, _UNKNOWN)
        elif isinstance(value, ir.Expr) and value.op == "binop":
            # Python 3.14 tests whether `any` or `all` is the built-in, and if so takes a shortcut.
            # Treating that test as false leaves only the ordinary call to be compiled.
            shortcut = value.fn is operator.is_ and _stops_early(known.get(value.rhs.name))
            found = False if shortcut else self._evaluate_none_test(value)
        elif isinstance(value, ir.Expr) and all(each.name in known for each in value.list_vars()):
            found = self._evaluate(value)
        if found is not _UNKNOWN:
            statement.value = ir.Global("constant", found, statement.loc)
            if statement.target.name in self._definitions:
                known[statement.target.name] = found

    def _evaluate_none_test(self, test: Any) -> Any:
        """Return the result of `test` if it is `argument is None` or `argument is not None`.

        The argument's type usually says whether it is None. The test has to be settled now, because
        the branch that is not taken may not compile for that type. The result is `_UNKNOWN` for any
        other binary expression, and for an argument that is None only sometimes.
        """
        argument = self._definitions.get(test.lhs.name)
        against_none = self._known.get(test.rhs.name, _UNKNOWN) is None
        if (
            test.fn in (operator.is_, operator.is_not)
            and against_none
            and isinstance(argument, ir.Arg)
        ):
            kind = self._arguments[argument.index]
            if not isinstance(kind, types.Optional):
                return test.fn(kind == types.none, True)
        return _UNKNOWN

    def _evaluate(self, expression: Any) -> Any:
        """Return the value of an IR `expression` whose operands are all constants, or `_UNKNOWN`.

        Four forms are evaluated: an attribute (but not an object's method), an item of a dict,
        `float` of a string such as "inf", and `bool` of an integer or None.

        Raises:
            Obstacle: If the expression reads an attribute that does not exist.
        """
        if expression.op == "getattr":
            owner = self._known[expression.value.name]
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
            return table.get(self._known[expression.index.name], _UNKNOWN)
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
        return _UNKNOWN

    def _definition(self, variable: Any, op: str) -> Any:
        """Return the expression that defines `variable`, looking through copies between variables.

        The result is None unless there is just one such expression and its kind is `op`, such as
        "call" or "getattr".
        """
        value = self._definitions.get(variable.name)
        while isinstance(value, ir.Var):
            value = self._definitions.get(value.name)
        return value if isinstance(value, ir.Expr) and value.op == op else None

    def _find_early_stops(self) -> None:
        """Record in `_stops` which generators are passed straight to `any`, `all` or `next`.

        Those functions leave the rest of a generator unread, so its remaining code never runs. The
        list that stands for the generator in compiled code must end at the same item. `_stops` has
        the options for that, by the `id` of the expression that makes the generator's function.

        Raises:
            Obstacle: If `next` is called on anything but a generator expression.
        """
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
        """Return an IR expression that calls `operation` on the variables `arguments`.

        `at` is the location in the source. The statement that loads the operation is added to the
        current block.
        """
        return self._body.call(self._out, Typed(operation), *arguments, at=at)

    def _through(self, operation: Type, variable: Any) -> Any:
        """Add a statement that applies `operation` to `variable`, and return its target."""
        return self._body.let(self._out, self._apply(operation, variable, at=variable.loc))

    def _statement(self, statement: Any) -> None:
        """Add the rewritten form of one IR `statement` to the current block.

        Setting an attribute becomes an operation, and indices and expressions are rewritten. A new
        list is converted if an earlier attempt found its type too narrow. The start and end of
        `with np.errstate(…)` are dropped, since compiled code gives no warnings about floats.

        Raises:
            Obstacle: If the statement starts any other `with` block, or cannot be rewritten.
        """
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
            if wanted := self._unit.conversions.get((self._body.source, at.site)):
                made = self._body.let(out, statement.value)
                statement.value = self._apply(operations.convert(wanted), made, at=at)
            out.append(statement)
        elif not isinstance(statement, ir.PopBlock):
            out.append(statement)

    def _index(self, index: Any) -> Any:
        """Return a variable that holds `index`, converted to an array if it is a list.

        A constant integer is left alone, because numba must see its value to index a mixed tuple.
        """
        plain_number = isinstance(self._known.get(index.name), int)
        return index if plain_number else self._through(operations.LIST_AS_ARRAY, index)

    def _expression(self, value: Any, target: Any) -> Any:
        """Return the rewritten form of the IR expression `value`, which is assigned to `target`.

        Inner functions, calls, attributes and indices have methods of their own. Besides those,
        `not x` becomes `not bool(x)`, the base of a power such as `2 ** -k` becomes a float, and
        the right side of an operator such as `+=` is checked in case the left side is an array.
        """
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
        """Return whether `variable` is defined as `-x`, or is a constant integer below 0."""
        sign, known = self._definition(variable, "unary"), self._known.get(variable.name)
        return bool(sign and sign.fn is operator.neg) or (isinstance(known, int) and known < 0)

    def _closure(self, value: Any, target: Any) -> Any:
        """Return an expression that binds an inner function to the variables that it captures.

        `value` is the IR's "make_function" expression, and `target` is the variable that receives
        it. The compiled closure copies the captured values when it is made, whereas Python's reads
        them when it is called.

        Raises:
            Obstacle: If that difference could show, because the function is kept under a name and
                captures a variable that is assigned more than once. Also if a default argument is
                not a constant.
        """
        captured = self._definition(value.closure, "build_tuple").items if value.closure else []
        if target.name in self._named:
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
        """Return the rewritten form of `value`, an IR expression that reads an attribute.

        `super().name` becomes the inherited method, bound to the current method's object. A name
        for which the library has a method becomes an operation, which decides once the object's
        type is known. Any other attribute is left as it is.

        Raises:
            Obstacle: If `super()` is used outside a method, or has no method of that name.
        """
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
        """Return the rewritten form of the IR expression `call`.

        A function of `np.random` or `random` becomes a draw from the game's generator, and a
        function of which the library has a version is replaced by that. Lists that go to NumPy
        become arrays. numba does not know the keywords of `enumerate` and `zip`, so `start` becomes
        positional and `strict` becomes a separate check. `super()` and `np.errstate(…)` become
        None, because their uses are rewritten elsewhere.

        Raises:
            Obstacle: If the call partitions an array, or gives NumPy an array to write to.
        """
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
        if is_numpy(function) and not any(function is each for each in _CONSTRUCTORS):
            first, others = call.args[:1], call.args[1:]
            call.args = [self._through(operations.SEQUENCE_AS_ARRAY, each) for each in first]
            call.args += [self._through(operations.LIST_AS_ARRAY, each) for each in others]
        return call

    def _guard_sorting(self, call: Any, function: Any) -> None:
        """Guard a `call` of a sorting function whose order could differ between numba and NumPy.

        An `argsort` that is not stable may order equal items differently, so a check is added
        before it, which bails out on a tie. `function` is the function that is called, or None if
        that is not a constant, as with an array's method.

        Raises:
            Obstacle: If the call is of `partition` or `argpartition`, whose order is never certain.
        """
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
        """Return the variable to pass to a call in place of `variable`, in a form that numba takes.

        `name` is the argument's keyword, or None if it is positional. The text of an option such as
        `kind="stable"` becomes a literal in numba's spelling. `bool`, `int` and `float` become
        NumPy's types, since they are taken for dtypes unless they are passed as a `key`.
        """
        value = self._known.get(variable.name)
        if name in _LITERAL_OPTIONS and isinstance(value, str):
            text = _LITERAL_OPTIONS[name].get(value, value)
            return self._body.let(self._out, ir.Const(text, variable.loc))
        if isinstance(value, type) and value in _SCALAR_TYPES and name != "key":
            return self._body.let(self._out, ir.Global("kind", _SCALAR_TYPES[value], variable.loc))
        return variable

    def _settle_constants(self) -> None:
        """Convert each constant that is still read into a form that compiled code can hold.

        A constant that nothing reads any more, such as the module `math` in `math.pi`, becomes
        None. So it does not matter whether such a constant could have been compiled.

        Raises:
            Obstacle: If a constant that is read cannot be compiled.
        """
        read = self._body.read_names()
        # First drop the tuples that nothing reads, such as the annotations of an inner function.
        for statement in self._body.assignments():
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
    """Return whether `function` is `any`, `all` or `next`. It may be any value, even unhashable."""
    return any(function is each for each in _STOPS_EARLY)


def is_numpy(function: object) -> bool:
    """Return whether `function` is what `numpy` has under its name. For None the result is True."""
    return getattr(np, getattr(function, "__name__", ""), None) is function


def _title(value: object) -> str:
    """Return the name of a function, class or module, or the name of any other value's type."""
    return getattr(value, "__name__", type(value).__name__)
