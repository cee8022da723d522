"""A function's bytecode as numba IR, with its control flow made safe to compile."""

import dis
import inspect
import itertools
import sys
from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any

from numba.core import analysis, bytecode, byteflow, errors, interpreter, ir, ir_utils, postproc

from .kinds import Source
from .obstacles import Bailout, Obstacle, line_of, untranslatable

_REFUSED = {
    "STORE_GLOBAL": "it assigns to a global variable",
    "IMPORT_NAME": "it imports inside a function",
    "DELETE_ATTR": "it deletes an attribute",
    "UNPACK_EX": "it unpacks into a name with a *",
    "MATCH_CLASS": "it matches a class",
}


class Body:
    """The IR of one function, and the means to add to it."""

    def __init__(self, source: Source) -> None:
        self.source, self.code = source, source.function.__code__
        _check_bytecode(source.function)
        try:
            self.ir = _read(source)
        except (errors.UnsupportedBytecodeError, errors.NumbaError, NotImplementedError) as error:
            raise untranslatable(self.code.co_filename, line_of(error, self.code)) from None
        self.blocks: dict[int, Any] = self.ir.blocks
        self.entry = self.blocks[min(self.blocks)]
        ir_utils._the_max_label.update(max(self.blocks))

    def obstacle(self, reason: str, place: Any) -> Obstacle:
        return Obstacle(reason, self.code.co_filename, place.line)

    def let(self, statements: list[Any], value: Any, name: str = "$new") -> Any:
        """Append an assignment of `value` to a new variable, and return that."""
        variable = self.entry.scope.redefine(name, value.loc)
        statements.append(ir.Assign(value, variable, value.loc))
        return variable

    def call(self, statements: list[Any], function: object, *arguments: Any, at: Any) -> Any:
        """An expression that calls `function`, once `statements` have loaded it."""
        callee = self.let(statements, ir.Global("callee", function, at))
        return ir.Expr.call(callee, arguments, (), at)

    def assignments(self) -> Iterator[Any]:
        for _, block in sorted(self.blocks.items()):
            yield from block.find_insts(ir.Assign)

    def read_names(self) -> set[str]:
        statements = (each for block in self.blocks.values() for each in block.body)
        return {variable.name for each in statements for variable in reads(each)}

    def prune(self, known: Mapping[str, object]) -> None:
        """Drop the code that cannot be reached, given the values of these variables."""
        for block in self.blocks.values():
            if isinstance(end := block.terminator, ir.Branch) and end.cond.name in known:
                block.body[-1] = ir.Jump(
                    end.truebr if known[end.cond.name] else end.falsebr, end.loc
                )
        for label in analysis.compute_cfg_from_blocks(self.blocks).dead_nodes():
            del self.blocks[label]

    def new_block(self, statements: list[Any]) -> int:
        label: int = ir_utils.next_label()
        self.blocks[label] = ir.Block(self.entry.scope, statements[0].loc)
        self.blocks[label].body = statements
        return label


class _ByteCode(bytecode.ByteCode):  # type: ignore[misc]
    """From 3.12 on, Python guards each comprehension with a handler, which numba takes for `try`.

    Compiled code catches nothing, so only the handlers of `with` are kept, as they mark its end.
    """

    def __init__(self, identity: Any) -> None:
        super().__init__(identity)
        entries = [self.fixup_eh(e) for e in vars(dis.Bytecode(identity.code))["exception_entries"]]
        kept = {e.target: e for e in entries if self[e.target].opname == "PUSH_EXC_INFO"}
        self.exception_entries = tuple(
            last._replace(start=next(e.start for e in entries if e.target == target))
            for target, last in kept.items()
        )

    def remove_build_list_swap_pattern(self, entries: Any) -> Any:
        return entries


class _Interpreter(interpreter.Interpreter):  # type: ignore[misc]
    """From 3.12 on, a comprehension borrows a variable, and restores it. Here it gets its own."""

    def __init__(self, identity: Any) -> None:
        super().__init__(identity)
        self._borrowed: list[tuple[str, int]] = []
        """Each one's name, and the offset at which its comprehension ends."""

    def op_LOAD_FAST_AND_CLEAR(self, inst: Any, res: str) -> None:
        loop = next(e for e in self.bytecode if e.offset > inst.offset and e.opname == "FOR_ITER")
        names = self.bytecode.co_varnames
        if inst.arg >= len(names) or names[inst.arg] in self.code_cellvars:
            return super().op_LOAD_FAST_AND_CLEAR(inst, res)  # type: ignore[no-any-return]
        self._borrowed.append((names[inst.arg], loop.get_jump_target()))
        self.store(ir.Const(None, self.loc), res)

    def _dispatch(self, inst: Any, kws: Any) -> Any:
        self._offset = inst.offset
        return super()._dispatch(inst, kws)

    @property
    def code_locals(self) -> list[str]:
        own = {name: f"{name}_{end}_" for name, end in self._borrowed if self._offset < end}
        return [own.get(name, name) for name in self.bytecode.co_varnames]

    def store(self, value: Any, name: str, redefine: bool = False) -> Any:
        index = self.bytecode.co_varnames.index
        for place, (borrowed, end) in reversed(list(enumerate(self._borrowed))):
            if self._offset >= end and name == self.code_locals[index(borrowed)]:
                return self._borrowed.pop(place)  # This would restore it.
        return super().store(value, name, redefine)

    def _remove_unused_temporaries(self) -> None:
        """numba's own removes one that `:=` still needs."""

    def op_LOAD_SUPER_ATTR(self, inst: Any, function: str, parent: str, res: str) -> None:
        """Python 3.12's `super().name`, in the two steps that 3.11 takes."""
        self.store(ir.Expr.call(self.get(function), (), (), self.loc), parent)
        self.store(ir.Expr.getattr(self.get(parent), self.code_names[inst.arg >> 2], self.loc), res)


def _trace_super(self: Any, state: Any, inst: Any) -> None:
    function, res = [state.pop() for _ in range(3)][-1], state.make_temp()
    pushed = [res, state.make_null()] if inst.arg & 1 else [res]
    for each in pushed[:: 1 if sys.version_info >= (3, 13) else -1]:
        state.push(each)
    state.append(inst, function=function, parent=state.make_temp("super"), res=res)


def _trace_set_add(self: Any, state: Any, inst: Any) -> None:
    """numba's own misses the set of a comprehension, which lies deeper in the stack."""
    value = state.pop()
    added = {"addvar": state.make_temp(), "res": state.make_temp()}
    state.append(inst, value=value, target=state.peek(inst.arg), **added)


byteflow.TraceRunner.op_LOAD_SUPER_ATTR = _trace_super
byteflow.TraceRunner.op_SET_ADD = _trace_set_add


def _read(source: Source) -> Any:
    identity = bytecode.FunctionIdentity.from_function(source.function)
    identity.pysig, identity.arg_names = source.signature, list(source.signature.parameters)
    identity.arg_count = len(identity.arg_names)
    read = _Interpreter(identity).interpret(_ByteCode(identity))
    postproc.PostProcessor(read).run()
    return read


def _check_bytecode(function: FunctionType) -> None:
    code = function.__code__
    options = inspect.getargs(code).varkw
    for before, step in itertools.pairwise(dis.get_instructions(code)):
        reason = _REFUSED.get(step.opname)
        if before.opname == "PUSH_EXC_INFO" and step.opname != "WITH_EXCEPT_START":
            reason = "it catches exceptions"
        names = step.argval if isinstance(step.argval, tuple) else [step.argval]
        if options and step.opcode in (*dis.haslocal, *dis.hasfree) and options in names:
            reason = f"it uses its **{options}"
        if step.opname == "STORE_DEREF" and step.argval in code.co_freevars:
            reason = "it assigns to a nonlocal variable"
        if reason:
            line = (step.positions and step.positions.lineno) or code.co_firstlineno
            raise Obstacle(reason, code.co_filename, line)


def drop_raises(body: Body) -> None:
    """Python will raise the error itself, so the code that builds its message is not needed."""
    for block in body.blocks.values():
        if isinstance(block.terminator, ir.Raise):
            arguments = [
                each for each in block.find_insts(ir.Assign) if isinstance(each.value, ir.Arg)
            ]
            block.body = [*arguments, ir.StaticRaise(Bailout, (), block.terminator.loc)]


def take_free_variables(body: Body) -> None:
    """Make an inner function's free variables its leading arguments."""
    names = body.code.co_freevars
    start: list[Any] = []
    taken = [body.let(start, ir.Arg(name, n, body.ir.loc), "$free") for n, name in enumerate(names)]
    for statement in body.assignments():
        if isinstance(statement.value, ir.Arg):
            value = statement.value
            statement.value = ir.Arg(value.name, value.index + len(names), value.loc)
        elif isinstance(statement.value, ir.FreeVar):
            statement.value = taken[statement.value.index]
    body.entry.body[:0] = start
    body.ir.arg_names = (*names, *body.ir.arg_names)
    body.ir.arg_count += len(names)


def list_the_yields(body: Body) -> None:
    """Make a generator return a list, which ends where its reader would stop."""
    source, start = body.source, list[Any]()
    items = body.let(start, ir.Expr.build_list([], body.ir.loc), "items")

    def leave(at: Any) -> list[Any]:
        statements: list[Any] = []
        result = body.let(statements, ir.Expr.cast(items, at))
        return [*statements, ir.Return(result, at)]

    for block in list(body.blocks.values()):
        if isinstance(block.terminator, ir.Return):
            block.body[-1:] = leave(block.terminator.loc)
        for position, statement in reversed(list(enumerate(block.body))):
            if not (isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Yield)):
                continue
            item, at, added = statement.value.value, statement.loc, list[Any]()
            append = body.let(added, ir.Expr.getattr(items, "append", at))
            statement.value = ir.Expr.call(append, (item,), (), at)
            added.append(statement)
            rest = block.body[position + 1 :]
            if source.first_only:
                rest = leave(at)
            elif source.stop is not None:
                truth = body.let(added, body.call(added, bool, item, at=at))
                ways = body.new_block(leave(at)), body.new_block(rest)
                rest = [ir.Branch(truth, *ways[:: 1 if source.stop else -1], at)]
            block.body[position:] = added + rest
    body.entry.body[:0] = start
    body.ir.is_generator, body.ir.generator_info = False, None
    body.ir.func_id.is_generator = False
    body.prune({})


def _require(is_set: bool) -> None:
    if not is_set:
        raise Bailout


def guard_unset_variables(body: Body) -> None:
    """numba reads a variable that was never assigned as 0, where Python raises an error."""
    graph = analysis.compute_cfg_from_blocks(body.blocks)
    usage = analysis.compute_use_defs(body.blocks)
    unset = {label: set[str]() for label in body.blocks}  # On some path to the block's start.
    unset[graph.entry_point()] = {
        n for names in usage.defmap.values() for n in names if n[0] != "$"
    }
    waiting = [graph.entry_point()]
    while waiting:
        label = waiting.pop()
        for following, _ in graph.successors(label):
            if more := unset[label] - usage.defmap[label] - unset[following]:
                unset[following] |= more
                waiting.append(following)
    doubtful = {name for label in body.blocks for name in usage.usemap[label] & unset[label]}
    start: list[Any] = []
    flags = {
        name: body.let(start, ir.Const(False, body.ir.loc), "is_set") for name in sorted(doubtful)
    }
    for block in body.blocks.values():
        statements: list[Any] = []
        for statement in block.body:
            for name in sorted(flags.keys() & {each.name for each in reads(statement)}):
                body.let(statements, body.call(statements, _require, flags[name], at=statement.loc))
            statements.append(statement)
            if isinstance(statement, ir.Assign) and statement.target.name in flags:
                flag = flags[statement.target.name]
                statements.append(ir.Assign(ir.Const(True, statement.loc), flag, statement.loc))
        block.body = statements
    body.entry.body[:0] = start


def reads(statement: Any) -> list[Any]:
    """The variables that a statement reads."""
    if not isinstance(statement, ir.Assign):
        return list(statement.list_vars())
    value = statement.value
    return (
        [value]
        if isinstance(value, ir.Var)
        else value.list_vars()
        if isinstance(value, ir.Expr)
        else []
    )
