"""Reads a function's bytecode into numba's IR, and makes its control flow safe to compile.

The IR (intermediate representation) is numba's form of a function: numbered blocks of simple
statements, each block ending in a jump, a branch, a return or a raise. To *bail out* is to raise
`Bailout` at run time, after which the game is played again in Python.
"""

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
"""The bytecode instructions that cannot be compiled, each with the reason that the user is told."""


class Body:
    """The IR of one function, with methods for inspecting it and adding to it.

    Args:
        source: The function to read.

    Attributes:
        code: The function's code object.
        ir: numba's `FunctionIR`.
        blocks: The IR's blocks, by label.
        entry: The block in which the function starts.

    Raises:
        Obstacle: If the function uses a feature of Python that cannot be compiled.
    """

    def __init__(self, source: Source) -> None:
        self.source, self.code = source, source.function.__code__
        _check_bytecode(source.function)
        try:
            self.ir = _read(source)
        except (errors.UnsupportedBytecodeError, errors.NumbaError, NotImplementedError) as error:
            raise untranslatable(self.code.co_filename, line_of(error, self.code)) from None
        self.blocks: dict[int, Any] = self.ir.blocks
        self.entry = self.blocks[min(self.blocks)]
        # The labels of new blocks must not collide with these.
        ir_utils._the_max_label.update(max(self.blocks))

    def obstacle(self, reason: str, place: Any) -> Obstacle:
        """Return an `Obstacle` that gives `reason` and points to the IR location `place`."""
        return Obstacle(reason, self.code.co_filename, place.line)

    def let(self, statements: list[Any], value: Any, name: str = "$new") -> Any:
        """Append `variable = value` to `statements`, for a new variable, and return that variable.

        The variable is called `name`, with a suffix if that is needed to make it unique.
        """
        variable = self.entry.scope.redefine(name, value.loc)
        statements.append(ir.Assign(value, variable, value.loc))
        return variable

    def call(self, statements: list[Any], function: object, *arguments: Any, at: Any) -> Any:
        """Return an expression, located `at` a place in the source, for `function(*arguments)`.

        The `arguments` are IR variables. A statement that loads the function is appended to
        `statements`, and must run before the expression does.
        """
        callee = self.let(statements, ir.Global("callee", function, at))
        return ir.Expr.call(callee, arguments, (), at)

    def assignments(self) -> Iterator[Any]:
        """Yield all the function's assignments, in the order of their blocks' labels."""
        for _, block in sorted(self.blocks.items()):
            yield from block.find_insts(ir.Assign)

    def read_names(self) -> set[str]:
        """Return the names of all the variables that some statement reads."""
        statements = (each for block in self.blocks.values() for each in block.body)
        return {variable.name for each in statements for variable in reads(each)}

    def prune(self, known: Mapping[str, object]) -> None:
        """Drop the blocks that cannot be reached, given the values of the variables in `known`.

        A branch on one of those variables becomes a jump.
        """
        for block in self.blocks.values():
            if isinstance(end := block.terminator, ir.Branch) and end.cond.name in known:
                block.body[-1] = ir.Jump(
                    end.truebr if known[end.cond.name] else end.falsebr, end.loc
                )
        for label in analysis.compute_cfg_from_blocks(self.blocks).dead_nodes():
            del self.blocks[label]

    def new_block(self, statements: list[Any]) -> int:
        """Add a block that consists of `statements`, and return its label."""
        label: int = ir_utils.next_label()
        self.blocks[label] = ir.Block(self.entry.scope, statements[0].loc)
        self.blocks[label].body = statements
        return label


class _ByteCode(bytecode.ByteCode):  # type: ignore[misc]
    """numba's view of a function's bytecode, with only the exception handlers of `with` blocks.

    From 3.12 on, Python guards each comprehension with a handler, which numba takes for a `try`.
    Compiled code catches nothing, so such handlers are dropped. The handler of a `with` is kept,
    with its ranges merged into one, because it marks where the block ends.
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
        """Turn off numba's search for comprehensions' handlers, since `__init__` drops them."""
        return entries


class _Interpreter(interpreter.Interpreter):  # type: ignore[misc]
    """numba's translator from bytecode to IR, adapted to comprehensions, `:=` and `super()`.

    From Python 3.12 on, a comprehension *borrows* its loop variable from the enclosing function: it
    saves the variable's value, and restores it at the end. Here the comprehension gets a variable
    of its own, so that the two may have different types.
    """

    def __init__(self, identity: Any) -> None:
        super().__init__(identity)
        self._borrowed: list[tuple[str, int]] = []
        """The name of each borrowed variable, and the offset at which its comprehension ends."""

    def op_LOAD_FAST_AND_CLEAR(self, inst: Any, res: str) -> None:
        """Note that a comprehension borrows a variable, and store None in `res` as its saved value.

        `inst` is the bytecode instruction. A variable that an inner function captures is left to
        numba.
        """
        loop = next(e for e in self.bytecode if e.offset > inst.offset and e.opname == "FOR_ITER")
        names = self.bytecode.co_varnames
        if inst.arg >= len(names) or names[inst.arg] in self.code_cellvars:
            return super().op_LOAD_FAST_AND_CLEAR(inst, res)  # type: ignore[no-any-return]
        self._borrowed.append((names[inst.arg], loop.get_jump_target()))
        self.store(ir.Const(None, self.loc), res)

    def _dispatch(self, inst: Any, kws: Any) -> Any:
        """Translate one instruction, and note its offset for `code_locals` and `store`."""
        self._offset = inst.offset
        return super()._dispatch(inst, kws)

    @property
    def code_locals(self) -> list[str]:
        """The local variables' names, with new names for those that are borrowed at this point."""
        own = {name: f"{name}_{end}_" for name, end in self._borrowed if self._offset < end}
        return [own.get(name, name) for name in self.bytecode.co_varnames]

    def store(self, value: Any, name: str, redefine: bool = False) -> Any:
        """Assign `value` to the variable `name`, unless that would restore a borrowed variable.

        The function's own variable was never overwritten, so the restoring only ends the loan.
        """
        index = self.bytecode.co_varnames.index
        for place, (borrowed, end) in reversed(list(enumerate(self._borrowed))):
            if self._offset >= end and name == self.code_locals[index(borrowed)]:
                return self._borrowed.pop(place)
        return super().store(value, name, redefine)

    def _remove_unused_temporaries(self) -> None:
        """Keep all temporaries, because numba's version removes one that `:=` still needs."""

    def op_LOAD_SUPER_ATTR(self, inst: Any, function: str, parent: str, res: str) -> None:
        """Translate Python 3.12's instruction for `super().name` into a call and an attribute.

        Python 3.11 takes those same two steps. `function`, `parent` and `res` name the variables
        for `super`, for `super()` and for the result.
        """
        self.store(ir.Expr.call(self.get(function), (), (), self.loc), parent)
        self.store(ir.Expr.getattr(self.get(parent), self.code_names[inst.arg >> 2], self.loc), res)


def _trace_super(self: Any, state: Any, inst: Any) -> None:
    """Follow the effect of `LOAD_SUPER_ATTR` on the stack, for numba's analysis of the bytecode.

    numba does not know this instruction, which Python 3.12 and later use for `super().name`. It
    pops the object, the class and `super` itself, and pushes the attribute. If the attribute is
    about to be called, it also pushes a null, on a side that depends on Python's version. `state`
    is numba's model of the stack, and `inst` is the instruction.
    """
    function, res = [state.pop() for _ in range(3)][-1], state.make_temp()
    pushed = [res, state.make_null()] if inst.arg & 1 else [res]
    for each in pushed if sys.version_info >= (3, 13) else pushed[::-1]:
        state.push(each)
    state.append(inst, function=function, parent=state.make_temp("super"), res=res)


def _trace_set_add(self: Any, state: Any, inst: Any) -> None:
    """Follow the effect of `SET_ADD` on the stack, for numba's analysis of the bytecode.

    numba's version takes the set from the top of the stack. The set of a comprehension lies deeper,
    at the depth that the instruction `inst` gives. `state` is numba's model of the stack.
    """
    value = state.pop()
    added = {"addvar": state.make_temp(), "res": state.make_temp()}
    state.append(inst, value=value, target=state.peek(inst.arg), **added)


byteflow.TraceRunner.op_LOAD_SUPER_ATTR = _trace_super
byteflow.TraceRunner.op_SET_ADD = _trace_set_add


def _read(source: Source) -> Any:
    """Return numba's IR for the function in `source`, leaving out any `**options` parameter."""
    identity = bytecode.FunctionIdentity.from_function(source.function)
    identity.pysig, identity.arg_names = source.signature, list(source.signature.parameters)
    identity.arg_count = len(identity.arg_names)
    read = _Interpreter(identity).interpret(_ByteCode(identity))
    postproc.PostProcessor(read).run()
    return read


def _check_bytecode(function: FunctionType) -> None:
    """Raise an `Obstacle` at the first line where `function` does what compiled code cannot.

    The refused features are the instructions in `_REFUSED`, catching an exception, using a
    `**options` parameter, and assigning to a nonlocal variable.
    """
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
    """Replace each block of `body` that ends in `raise` by one that bails out.

    Python raises the real error when it plays the game again, so the code that builds the message
    need not be compiled. Only the statements that receive the function's arguments are kept.
    """
    for block in body.blocks.values():
        if isinstance(block.terminator, ir.Raise):
            arguments = [
                each for each in block.find_insts(ir.Assign) if isinstance(each.value, ir.Arg)
            ]
            block.body = [*arguments, ir.StaticRaise(Bailout, (), block.terminator.loc)]


def take_free_variables(body: Body) -> None:
    """Turn the variables that the inner function `body` captures into its leading arguments."""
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
    """Turn the generator `body` into a function that returns a list of what it would yield.

    The list ends where the generator's reader would stop. For `next` that is after the first item,
    and for `any` or `all` it is after the item that decides the result. `body.source` says which
    applies.
    """
    source, start = body.source, list[Any]()
    items = body.let(start, ir.Expr.build_list([], body.ir.loc), "items")

    def leave(at: Any) -> list[Any]:
        """Return the statements that make the function return its list, located `at` this place."""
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
                stop, go_on = body.new_block(leave(at)), body.new_block(rest)
                if_true, if_false = (stop, go_on) if source.stop else (go_on, stop)
                rest = [ir.Branch(truth, if_true, if_false, at)]
            block.body[position:] = added + rest
    body.entry.body[:0] = start
    body.ir.is_generator, body.ir.generator_info = False, None
    body.ir.func_id.is_generator = False
    body.prune({})


def _require(is_set: bool) -> None:
    """Bail out to Python unless the variable that is about to be read has been assigned."""
    if not is_set:
        raise Bailout


def guard_unset_variables(body: Body) -> None:
    """Make `body` bail out whenever it reads a local variable that has not been assigned.

    Python raises an error there, but numba would read 0. Each variable to which this might happen
    gets a flag, which is set at every assignment and checked before every read.
    """
    graph = analysis.compute_cfg_from_blocks(body.blocks)
    usage = analysis.compute_use_defs(body.blocks)
    # For each block, find the variables that are unset on some path to its start. Names that begin
    # with $ are numba's temporaries, which are always set before they are read.
    unset = {label: set[str]() for label in body.blocks}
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
    """Return the variables that an IR `statement` reads."""
    if not isinstance(statement, ir.Assign):
        return list(statement.list_vars())
    value = statement.value
    if isinstance(value, ir.Var):
        return [value]
    return list(value.list_vars()) if isinstance(value, ir.Expr) else []
