"""A function body as one expression: local names are replaced, and loops over written-out lists unrolled."""

import ast
import copy
from collections.abc import Iterator, Sequence
from typing import Any

from ringbound.formats.expressions.environment import Environment, NeedsTableError
from ringbound.formats.expressions.syntax import Body, local_names, walk

Names = dict[str, ast.expr]
_Binding = tuple[ast.expr, ast.expr]  # a loop's target, and an item that is already inlined
_Comprehension = ast.ListComp | ast.GeneratorExp
_NODE_STEPS = 20


def inlined(body: Body, environment: Environment) -> ast.expr:
    if (result := _Inliner(environment).run(body, {})) is None:
        raise NeedsTableError("it does not always return a value")
    return result


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _list(members: Any) -> ast.List:
    return ast.List(list(members), ast.Load())


class _Inliner:
    def __init__(self, environment: Environment) -> None:
        self.environment = environment

    def run(self, body: Sequence[ast.stmt | _Binding], names: Names) -> ast.expr | None:
        """What is returned, or None if the statements only change `names`."""
        pending = list(body)[::-1]
        while pending:
            self.environment.reading.spend(_NODE_STEPS)
            match pending.pop():
                case (target, item):
                    self._bind(target, item, names)
                case ast.Return(ast.expr() as value):
                    return self.expression(value, names)
                case ast.Assign(targets, value):
                    pending += [(target, result) for result in [self.expression(value, names)] for target in targets]
                case ast.AugAssign(ast.Name(name), operation, value):
                    names[name] = self.expression(ast.BinOp(ast.Name(name, ast.Load()), operation, value), names)
                case ast.For(target, items, inside, []) if (listed := self._items(items, names)) is not None:
                    self.environment.reading.spend(len(listed) * len(inside))
                    for item in reversed(listed):
                        pending += [*inside[::-1], (target, item)]
                case ast.If(test, then, otherwise) as choice:
                    condition = self.expression(test, names)
                    if not self.environment.variables(condition):
                        pending += (then if self.environment.constant(condition) else otherwise)[::-1]
                    elif any(isinstance(node, ast.Return) for node in ast.walk(choice)):
                        self.environment.reading.spend(len(pending) + len(names))
                        one, other = (self.run([*branch, *pending[::-1]], dict(names)) for branch in (then, otherwise))
                        if one is None or other is None:
                            raise NeedsTableError("it does not always return a value")
                        return self._checked(ast.IfExp(condition, one, other))
                    else:
                        self._merge(condition, then, otherwise, names)
                case ast.Pass() | ast.Expr(ast.Constant()) | ast.Import([ast.alias("math", None)]):
                    pass
                case ast.stmt() as statement:
                    raise NeedsTableError(f"the statement on its line {statement.lineno} cannot be unrolled")
        return None

    def _merge(self, condition: ast.expr, then: Body, otherwise: Body, names: Names) -> None:
        """Adding under a condition becomes adding a conditional term."""
        self.environment.reading.spend(len(names))
        self.run(then, one := dict(names))
        self.run(otherwise, other := dict(names))
        for name in local_names([*then, *otherwise]):
            if name not in one or name not in other:  # reading it would be an error on one path
                names[name] = call("int", ast.Constant(f"{name} has no value on some paths"))
                continue
            first, second = (_increase(names.get(name), branch[name]) for branch in (one, other))
            if first and second:
                names[name] = self._checked(ast.BinOp(names[name], ast.Add(), ast.IfExp(condition, first, second)))
            else:
                names[name] = self._checked(ast.IfExp(condition, one[name], other[name]))

    def _bind(self, target: ast.expr, value: ast.expr, names: Names) -> None:
        match target, value:
            case ast.Name(name), _:
                names[name] = value
            case ast.Tuple(targets) | ast.List(targets), ast.Tuple(values) | ast.List(values) if len(targets) == len(
                values
            ):
                for pair in zip(targets, values, strict=True):
                    self._bind(*pair, names)
            case _:
                raise NeedsTableError("it unpacks something other than a written-out list")

    def _checked(self, node: ast.expr) -> ast.expr:
        self.environment.reading.limits.require("steps", self.environment.size(node), "unrolled, it has {} parts")
        return node

    def expression(self, node: ast.expr, names: Names) -> ast.expr:
        self.environment.reading.spend(_NODE_STEPS)
        match node:
            case ast.Name(name):
                return names.get(name, node)
            case ast.Constant() | ast.Attribute(ast.Name("math" | "source")):
                return node
            case ast.BinOp():
                return self._chain(node, names)
            case ast.Call(ast.Name("sum" | "len" | "any" | "all" as name), [inner], []) if (
                name not in names and isinstance(inner, _Comprehension) and self._unrolls(inner, names)
            ):
                members = (_when(name, conditions, member) for conditions, member in self._members(inner, names))
                return self._checked(call("sum" if name == "len" else name, _list(members)))
            case ast.ListComp() | ast.GeneratorExp() if self._unrolls(node, names):
                pairs = list(self._members(node, names))
                if any(conditions for conditions, _ in pairs):
                    raise NeedsTableError("it makes a list whose length depends on the variables")
                return self._checked(_list(member for _, member in pairs))
            case ast.ListComp() | ast.GeneratorExp() | ast.SetComp() | ast.DictComp() | ast.Lambda():
                if any(isinstance(inner, ast.Name) and inner.id in names for inner in walk([node])):
                    raise NeedsTableError("it uses a local name in a loop or lambda that cannot be unrolled")
                return node
        return self._checked(self._simplified(rebuilt(node, lambda child: self.expression(child, names))))

    def _chain(self, node: ast.expr, names: Names) -> ast.expr:
        links = []
        while isinstance(node, ast.BinOp):
            links.append(node)
            node = node.left
        result = self.expression(node, names)
        for link in reversed(links):
            right = self.expression(link.right, names)
            if isinstance(link.op, ast.Add) and isinstance(result, ast.List) and isinstance(right, ast.List):
                result = self._checked(_list([*result.elts, *right.elts]))
                self.environment.reading.spend(self.environment.size(result))
            else:
                result = self._checked(ast.BinOp(result, link.op, right))
        return result

    def _simplified(self, node: ast.expr) -> ast.expr:
        """What is asked of a written-out list, put in terms of its members."""
        reads = self.environment.variables
        match node:
            case ast.Call(ast.Name("len"), [ast.List(members) | ast.Tuple(members)], []):
                return ast.Constant(len(members))
            case ast.Call(ast.Attribute(ast.List(members) | ast.Tuple(members), "count"), [wanted], []):
                return call("sum", _list(ast.Compare(member, [ast.Eq()], [wanted]) for member in members))
            case ast.Compare(wanted, [ast.In() | ast.NotIn() as test], [ast.List(members) | ast.Tuple(members) as own]):
                if reads(own):
                    found = call("any", _list(ast.Compare(member, [ast.Eq()], [wanted]) for member in members))
                    return found if isinstance(test, ast.In) else ast.UnaryOp(ast.Not(), found)
            case ast.Subscript(ast.List(members) | ast.Tuple(members) as own, index) if not reads(index):
                places = _list(map(ast.Constant, range(len(members))))
                if isinstance(index, ast.Slice):
                    chosen = self.environment.constant(ast.Subscript(places, index, ast.Load()))
                    return type(own)([members[k] for k in chosen], ast.Load())
                if type(k := self.environment.constant(index)) is int and -len(members) <= k < len(members):
                    return members[k]
        return node

    def _items(self, node: ast.expr, names: Names) -> list[ast.expr] | None:
        return self._listed(self.expression(node, names))

    def _listed(self, node: ast.expr) -> list[ast.expr] | None:
        match node:
            case ast.List(members) | ast.Tuple(members):
                return members
            case ast.Call(ast.Name("range")) if not self.environment.variables(node):
                return [ast.Constant(number) for number in self.environment.constant(node)]
            case ast.Call(ast.Name("enumerate"), [inner], []) if (own := self._listed(inner)) is not None:
                return [ast.Tuple([ast.Constant(k), member], ast.Load()) for k, member in enumerate(own)]
            case ast.Call(ast.Name("zip"), arguments, []):
                lists = [own for inner in arguments if (own := self._listed(inner)) is not None]
                if len(lists) == len(arguments):
                    return [ast.Tuple(list(row), ast.Load()) for row in zip(*lists, strict=False)]
        return None

    def _unrolls(self, node: _Comprehension, names: Names) -> bool:
        return self._items(node.generators[0].iter, names) is not None

    def _members(self, node: _Comprehension, names: Names, depth: int = 0) -> Iterator[tuple[list[ast.expr], ast.expr]]:
        """Each member, with the conditions on the variables under which it is there."""
        clause, names = node.generators[depth], dict(names)
        if (items := self._items(clause.iter, names)) is None:
            raise NeedsTableError("it loops over something other than a written-out list")
        for item in items:
            self._bind(clause.target, item, names)
            conditions = []
            for test in clause.ifs:
                if self.environment.variables(condition := self.expression(test, names)):
                    conditions.append(condition)
                elif not self.environment.constant(condition):
                    break
            else:
                if depth + 1 == len(node.generators):
                    yield conditions, self.expression(node.elt, names)
                else:
                    yield from ((conditions + more, member) for more, member in self._members(node, names, depth + 1))


def _when(function: str, conditions: list[ast.expr], member: ast.expr) -> ast.expr:
    """The member's term in a sum, `len`, `any` or `all`, which is neutral where a condition fails."""
    term = ast.Constant(1) if function == "len" else member
    for condition in reversed(conditions):
        term = ast.IfExp(condition, term, ast.Constant(int(function == "all")))
    return term


def _increase(before: ast.expr | None, after: ast.expr) -> ast.expr | None:
    if isinstance(after, ast.BinOp) and after.left is before and isinstance(after.op, ast.Add | ast.Sub):
        return after.right if isinstance(after.op, ast.Add) else ast.UnaryOp(ast.USub(), after.right)
    return ast.Constant(0) if after is before else None


def rebuilt(node: Any, convert: Any) -> Any:
    """A copy with each expression directly in it converted, from the last to the first."""

    def own(field: Any) -> Any:
        if isinstance(field, list):
            return [own(member) for member in field[::-1]][::-1]
        if isinstance(field, ast.keyword):
            return rebuilt(field, convert)
        return convert(field) if isinstance(field, ast.expr) else field

    result = copy.copy(node)
    for key, field in list(ast.iter_fields(node))[::-1]:
        setattr(result, key, own(field))
    return result
