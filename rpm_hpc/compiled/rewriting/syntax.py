"""Rewrites a function's source so that each statement is a region of :mod:`rpm_hpc.compiled.rewriting.merging`.

    if tau > limit:          def piece():
        continue                 nonlocal skip
    slip += tau                  if tau > limit: skip = True
                             merged(piece)
                             ... and likewise ``if not skip: slip += tau``

A piece is a closure, so ``return``, ``break`` and ``continue`` become flags. Lines keep their numbers.
"""

import __future__

import ast
import copy
import dis
import functools
import linecache
import types
from collections.abc import Iterable, Iterator
from typing import Any

#: The global name under which rewritten code finds ``merged``, ``called`` and the like.
RUNTIME = "_traced_"

_PIECE = "_traced_piece"
_RESULT = "_traced_result"
_RETURNED = "_traced_returned"
# Of each loop: whether the rest of this pass is left out, whether the later passes are, and this pass's entry.
_FLAGS = ("skip", "stop", "exists", "item")
_LOOPS = (ast.For, ast.While)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_SCOPES = (ast.FunctionDef, ast.Lambda, *_COMPREHENSIONS)
# These mean something else inside a closure.
_UNMOVABLE = (ast.Yield, ast.YieldFrom, ast.Await, ast.AsyncFunctionDef, ast.Global, ast.ClassDef, ast.Match)
_UNMOVABLE_NAMES = {"super", "locals", "eval", "exec"}


@functools.cache
def rewritten(code: types.CodeType, filename: str) -> types.CodeType:
    """The rewritten code, with the same free variables; or ``code`` itself if its source is missing or has changed."""
    linecache.checkcache(filename)
    try:
        for node in ast.walk(ast.parse("".join(linecache.getlines(filename)))):
            if not isinstance(node, ast.FunctionDef | ast.Lambda):
                continue
            first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            if first_line == code.co_firstlineno and _operations(_compiled(node, code)) == _operations(code):
                return code if _is_unmovable(node) else _compiled(_Expressions().visit(node), code)
    except SyntaxError:
        pass
    return code


def _compiled(node: Any, like: types.CodeType) -> types.CodeType:
    """The code of a function's node, inside a function that has the free variables of the original."""
    node = copy.copy(node)
    if isinstance(node, ast.FunctionDef):
        node.name = "_traced_function"  # under its own name, a recursive function would become its own free variable
    body = [node if isinstance(node, ast.FunctionDef) else ast.copy_location(ast.Expr(node), node)]
    module = ast.Module(_fill(f"def outer({', '.join(like.co_freevars)}): BODY", node, BODY=body), [])
    code = compile(
        module, like.co_filename, "exec", like.co_flags & __future__.annotations.compiler_flag, dont_inherit=True
    )
    for _ in range(2):
        code = [item for item in code.co_consts if isinstance(item, types.CodeType)][-1]
    return code.replace(co_name=like.co_name)


def _operations(code: types.CodeType) -> list[Any]:
    """What code does, apart from how it calls methods, which depends on the imports of its module."""
    return [
        _operations(step.argval)
        if isinstance(step.argval, types.CodeType)
        else (step.opname.replace("METHOD", "ATTR"), None if step.opcode in dis.hasjrel else step.argval)
        for step in dis.get_instructions(code)
        if step.opname not in ("PUSH_NULL", "EXTENDED_ARG", "NOP")
    ]


def _is_unmovable(function: ast.AST) -> bool:
    return any(isinstance(n, _UNMOVABLE) or getattr(n, "id", "") in _UNMOVABLE_NAMES for n in ast.walk(function))


def _fill(template: str, place: Any, **parts: Any) -> list[Any]:
    """The statements of a template, at the line of ``place``, with its names in capitals replaced by ``parts``."""

    class Filling(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> Any:
            return parts.get(node.id, node)

        def visit_Expr(self, node: ast.Expr) -> Any:
            part = parts.get(getattr(node.value, "id", ""))
            return part if isinstance(part, list) else self.generic_visit(node)

    module = ast.parse(template)
    for node in ast.walk(module):
        ast.copy_location(node, place)
    return Filling().visit(module).body


def _expression(template: str, place: Any, **parts: Any) -> Any:
    return _fill(template, place, **parts)[0].value


def _in_scope(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """These nodes and those below them, short of the insides of functions and comprehensions."""
    for node in nodes:
        yield node
        if isinstance(node, _COMPREHENSIONS):
            yield from (inner.target for inner in ast.walk(node) if isinstance(inner, ast.NamedExpr))
        elif not isinstance(node, _SCOPES):
            yield from _in_scope(ast.iter_child_nodes(node))


def _assigned(nodes: Iterable[ast.AST]) -> set[str]:
    names = set()
    for node in _in_scope(nodes):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.FunctionDef | ast.ExceptHandler) and node.name:
            names.add(node.name)
    return names - {_PIECE}


def _read(node: ast.AST, without: Any = None) -> set[str]:
    """The names that a node reads, short of those in the node ``without``, and of other loops' own variables."""
    if node is without:
        return set()
    if isinstance(node, ast.Name):
        return set() if isinstance(node.ctx, ast.Store) else {node.id}
    if isinstance(node, ast.For) and not any(inner is without for inner in ast.walk(node)):
        return _read(node.iter) | _read_first(node.body, _assigned([node.target])) | _read_first(node.orelse, set())
    names = set().union(*(_read(child, without) for child in ast.iter_child_nodes(node)))
    return names | _assigned([node.target]) if isinstance(node, ast.AugAssign) else names


def _read_first(block: list[ast.stmt], known: set[str]) -> set[str]:
    """The names that a block may read before it assigns them. Those that it surely assigns are added to ``known``."""
    names: set[str] = set()
    for node in block:
        if isinstance(node, ast.If):
            then, otherwise = set(known), set(known)
            names |= (_read(node.test) - known) | _read_first(node.body, then) | _read_first(node.orelse, otherwise)
            known |= then & otherwise
        else:
            names |= _read(node) - known
            known |= _assigned([node]) if isinstance(node, ast.Assign | ast.FunctionDef) else set()
    return names


def _aliases(function: ast.FunctionDef) -> set[str]:
    """The variables that may be two names for one array, which is changed under one and used under the other."""

    def bases(node: Any) -> set[str]:
        if isinstance(node, ast.IfExp):
            return bases(node.body) | bases(node.orelse)
        if isinstance(node, ast.Subscript | ast.Attribute):
            return bases(node.value)
        return {node.id} if isinstance(node, ast.Name) else set()

    changes, ties, last_use = [], [], {}
    for statement in function.body:  # a loop counts as one place
        for node in ast.walk(statement):
            if isinstance(node, ast.Name):
                last_use[node.id] = statement.lineno
            elif isinstance(node, ast.AugAssign):
                changes += [(name, statement.lineno) for name in bases(node.target)]
            elif isinstance(getattr(node, "ctx", None), ast.Store) or getattr(node, "attr", "") == "append":
                changes += [(name, statement.lineno) for name in bases(node)]
            elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
                ties += [{name, node.targets[0].id} for name in bases(node.value)]
    seen = (
        tie for tie in ties for name, line in changes if name in tie and any(last_use[n] >= line for n in tie - {name})
    )
    return set().union(*seen)


class _Expressions(ast.NodeTransformer):
    """Sends calls, new arrays and lists, and comprehensions through the runtime, and rewrites each function's body."""

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        node.func = _expression(f"{RUNTIME}.called(F)", node.func, F=node.func)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        self.generic_visit(node)
        if not isinstance(node.slice, ast.Constant | ast.Slice):
            node.value = _expression(f"{RUNTIME}.indexable(ARRAY)", node.value, ARRAY=node.value)
        return node

    def visit_DictComp(self, node: ast.DictComp) -> Any:
        self.generic_visit(node)
        if not any(isinstance(inner, ast.NamedExpr) for inner in ast.walk(node)):
            node.value = _expression(f"{RUNTIME}.merged(lambda: VALUE)", node.value, VALUE=node.value)
        return node

    def visit_List(self, node: ast.List) -> Any:
        is_new = not node.elts and isinstance(node.ctx, ast.Load)
        return _expression(f"{RUNTIME}.GuardedList()", node) if is_new else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        self.generic_visit(node)
        if isinstance(node.value, ast.BinOp):
            node.value = _expression(f"{RUNTIME}.with_room(VALUE)", node.value, VALUE=node.value)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        plain = _fill("TARGET = VALUE" if node.value else "pass", node, TARGET=node.target, VALUE=node.value)
        return self.visit(plain[0])

    def visit_Assert(self, node: ast.Assert) -> Any:
        message = node.msg or _expression("'assert'", node)
        return self.visit(_fill("if not TEST: raise AssertionError(WHY)", node, TEST=node.test, WHY=message)[0])

    def visit_Raise(self, node: ast.Raise) -> Any:
        node.exc = node.exc and _expression(f"{RUNTIME}.raised(ERROR)", node, ERROR=node.exc)
        return node

    def visit_GeneratorExp(self, node: Any) -> Any:
        self.generic_visit(node)
        if any(isinstance(inner, ast.NamedExpr) for inner in ast.walk(node)):
            return node
        last = node.generators[-1]
        test = ast.copy_location(ast.BoolOp(ast.And(), [_expression("_traced_exists", node), *last.ifs]), node)
        parts = {"TEST": test if last.ifs else test.values[0], "ENTRY": node.elt, "X": last.target, "XS": last.iter}
        entry = f"{RUNTIME}.merged(lambda: [ENTRY] if TEST else [])"
        result = _expression(f"({entry} for _traced_exists, X in {RUNTIME}.entries(XS))", node, **parts)
        result.generators[:0] = node.generators[:-1]
        kind = "listed" if isinstance(node, ast.ListComp) else "GuardedGenerator"
        return _expression(f"{RUNTIME}.{kind}(PARTS)", node, PARTS=result)

    visit_ListComp = visit_GeneratorExp

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        statements = _Statements(node)  # it looks at the function as it was written
        self.generic_visit(node)
        node.body = statements.body()
        return node


class _Statements:
    """Makes pieces of the statements of one function."""

    def __init__(self, function: ast.FunctionDef) -> None:
        self._function, self._aliases = function, sorted(_aliases(function))
        self._outer = {name for n in _in_scope(function.body) if isinstance(n, ast.Nonlocal) for name in n.names}
        # What a pass of a loop assigns and nothing else reads is dropped after it, and so need not be mergeable.
        self._temporaries = {
            loop: _assigned([loop.target, *loop.body]) - _read(loop) - _read(function, loop) - self._outer
            for loop in _in_scope(function.body)
            if isinstance(loop, ast.For)
        }

    def body(self) -> list[ast.stmt]:
        function = self._function
        flags = {f"{_flags(n)}_{flag}" for n in _in_scope(function.body) if isinstance(n, _LOOPS) for flag in _FLAGS}
        outer = self._outer | {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
        own = sorted((_assigned(function.body) - outer) | flags | {_RESULT})
        body = self._block([*function.body, *_fill("return None", function.body[-1])], [])
        # The assignment that never runs makes these names local, so that the pieces within can assign them.
        head = f"nonlocal {', '.join(sorted(outer))}" if outer else "pass"
        whole = f"{head}\n if False: {' = '.join(own)} = None\n {_RETURNED} = False\n BODY\n return {_RESULT}"
        return _fill(f"def {_PIECE}():\n {whole}\nreturn {RUNTIME}.merged({_PIECE})", function, BODY=body)

    def _piece(self, block: list[Any], *flags: str) -> list[Any]:
        """Ways that differ in these ``flags`` are merged only further out, where the jump has ended.

        So are those that leave different arrays in an alias, since a merged copy would no longer be shared.
        """
        names = ", ".join(sorted(_assigned(block)))
        declaration, apart = f"nonlocal {names}" if names else "pass", (*self._aliases, *flags)
        template = f"def {_PIECE}():\n {declaration}\n BODY\n{RUNTIME}.merged({_PIECE}, apart={apart})"
        return _fill(template, block[0], BODY=block)

    def _block(self, block: list[Any], loops: list[str]) -> list[Any]:
        """``loops`` names the flags of the loops around the block, the innermost last."""
        result = []
        for index, node in enumerate(block):
            jumps = _jumps(node)
            result += self._statement(node, loops)
            if jumps:
                return result + self._unless(_skip(loops), block[index + 1 :], loops)
        return result

    def _unless(self, flag: str, block: list[Any], loops: list[str]) -> list[Any]:
        if not block:
            return []
        # Setting the flag again lets it become plainly true once every way has jumped.
        guarded = _fill(f"if {flag}: {flag} = True\nelse: REST", block[0], REST=self._block(block, loops))
        return self._piece(guarded, _skip(loops))

    def _statement(self, node: Any, loops: list[str]) -> list[Any]:
        if isinstance(node, ast.Nonlocal):
            return _fill("pass", node)
        if isinstance(node, _LOOPS):
            return self._loop(node, loops)
        if isinstance(node, ast.Continue):
            return _fill(f"{loops[-1]}_skip = True", node)
        if isinstance(node, ast.Break):
            return _fill(f"{loops[-1]}_skip = {loops[-1]}_stop = True", node)
        if isinstance(node, ast.Return):
            flags = " = ".join([_RETURNED, *(f"{loop}_skip = {loop}_stop" for loop in loops)])
            value = node.value or _expression("None", node)
            return self._piece(_fill(f"{_RESULT} = VALUE\n{flags} = True", node, VALUE=value))
        if isinstance(node, ast.Try):
            node.orelse = self._unless(_skip(loops), node.orelse, loops)
            for part, field in [(node, "body"), (node, "finalbody"), *((part, "body") for part in node.handlers)]:
                setattr(part, field, self._block(getattr(part, field), loops))
        elif isinstance(node, ast.If):
            node.body, node.orelse = self._block(node.body, loops), self._block(node.orelse, loops)
        elif isinstance(node, ast.With):
            node.body = self._block(node.body, loops)
        return self._piece([node], _skip(loops))

    def _loop(self, node: Any, loops: list[str]) -> list[Any]:
        name = _flags(node)
        body, rest = self._block(node.body, [*loops, name]), self._unless(f"{name}_stop", node.orelse, loops)
        if isinstance(node, ast.While):
            one_pass = self._piece([*body, *_fill(f"{name}_skip = False", node)], f"{name}_stop")
            template = f"while not {name}_stop and TEST: PASS"
            loop = self._piece(_fill(template, node, TEST=node.test, PASS=one_pass), _skip(loops))
        else:
            dropped = [f"{name}_skip", *sorted(self._temporaries[node])]
            template = (
                f"if {name}_stop: {name}_stop = True\n"
                f"elif {name}_exists:\n X = {name}_item\n {name}_skip = False\n BODY\n"
                f"{' = '.join(dropped)} = None\ndel {', '.join(dropped)}"
            )
            one_pass = self._piece(_fill(template, node, X=node.target, BODY=body))
            template = (
                f"for {name}_exists, {name}_item in {RUNTIME}.entries(XS):\n PASS\n if {name}_stop is True: break"
            )
            loop = _fill(f"{template}\n{name}_item = None\ndel {name}_item", node, XS=node.iter, PASS=one_pass)
        return _fill(f"{name}_skip = {name}_stop = False", node) + loop + rest


def _flags(loop: ast.stmt) -> str:
    """How the names of a loop's flags begin."""
    return f"_traced_{loop.lineno}_{loop.col_offset}"


def _skip(loops: list[str]) -> str:
    """The flag that leaves out the rest of a block inside these loops."""
    return f"{loops[-1]}_skip" if loops else _RETURNED


def _jumps(node: ast.AST, kinds: Any = ast.Return | ast.Break | ast.Continue) -> bool:
    """Whether a statement may leave the block that it stands in."""
    if isinstance(node, _LOOPS):
        return any(_jumps(part, ast.Return) for part in node.body) or any(_jumps(part, kinds) for part in node.orelse)
    inner = () if isinstance(node, _SCOPES) else ast.iter_child_nodes(node)
    return isinstance(node, kinds) or any(_jumps(child, kinds) for child in inner)
