"""The user's own expressions and statements in LaTeX, laid out as they were written."""

from __future__ import annotations

from tdsl.language import syntax
from tdsl.symbolic.notation import Latex

_LATEX = Latex()
_LOOSE = (syntax.Sum, syntax.Negation, syntax.Comparison, syntax.Near, syntax.Logic, syntax.Choice)


def typeset_statement(statement: syntax.Equation | syntax.Let | syntax.Block) -> str:
    names = statement.targets if isinstance(statement, syntax.Equation) else (statement.name,)
    return f"{', '.join(map(typeset, names))} = {typeset(statement.value)}"


def typeset(node: syntax.Node) -> str:
    """For math mode, with amsmath."""
    match node:
        case syntax.Name():
            return _LATEX.infinity if node.text == "inf" else _LATEX.name(node.text)
        case syntax.Number():
            return _LATEX.decimal(node.span.text.lower())
        case syntax.Text():
            return _LATEX.string(node.value)
        case syntax.Negation():
            return f"-{_held(node.operand)}"
        case syntax.Sum():
            signed = zip(node.signs, map(_held, node.terms), strict=True)
            rest = [f"{'+' if sign > 0 else '-'} {term}" for sign, term in signed][1:]
            first = typeset(node.terms[0]) if node.signs[0] > 0 else f"-{_held(node.terms[0])}"
            return " ".join([first, *rest])
        case syntax.Product():
            return _product(node)
        case syntax.Power():
            base = _held(node.base, syntax.Product, syntax.Power)
            return _LATEX.power(base, typeset(node.exponent), is_simple=False)
        case syntax.Call():
            arguments = [typeset(argument) for argument in (*node.arguments, *node.keywords)]
            return _LATEX.call(node.function.text, arguments)
        case syntax.Brackets():
            rows = [
                item.items if isinstance(item, syntax.Brackets) else (item,) for item in node.items
            ]
            return _LATEX.matrix([[typeset(entry) for entry in row] for row in rows])
        case syntax.Index():
            return (
                f"{{{_held(node.base, syntax.Product)}}}_{{{','.join(map(typeset, node.indices))}}}"
            )
        case syntax.Field():
            return f"{_held(node.base)}{{.}}{typeset(node.name)}"
    return _phrase(node)


def _phrase(node: syntax.Node) -> str:
    parts = [typeset(child) for child in node.children()]
    match node:
        case syntax.Comparison():
            signs = map(_LATEX.operator, node.operators)
            return parts[0] + "".join(f" {x} {y}" for x, y in zip(signs, parts[1:], strict=True))
        case syntax.Logic():
            word = _LATEX.operator(node.operator)
            nested = [isinstance(x, syntax.Logic) or node.operator == "not" for x in node.operands]
            held = [_LATEX.bracketed(x) if n else x for x, n in zip(parts, nested, strict=True)]
            return f"{word} {held[0]}" if node.operator == "not" else f" {word} ".join(held)
        case syntax.Near():
            return rf"{parts[0]} \approx {parts[1]} \pm {parts[2]}" + (
                r"\%" if node.percent else ""
            )
    joints = {
        syntax.Choice: (r"\text{ if }", r"\text{ else }"),
        syntax.ForEach: (r"\text{ for }", r"\in"),
        syntax.Arrow: (r"\to",),
        syntax.Range: (r"\ldots",),
        syntax.Keyword: ("=",),
    }[type(node)]
    return parts[0] + "".join(f" {x} {y}" for x, y in zip(joints, parts[1:], strict=True))


def _held(node: syntax.Expression, *also: type) -> str:
    return _LATEX.bracketed(typeset(node)) if isinstance(node, (*_LOOSE, *also)) else typeset(node)


def _product(node: syntax.Product) -> str:
    """A divisor takes all the factors before it as its numerator."""
    held: list[str] = []
    bare = ""
    for operator, factor in zip(node.operators, node.factors, strict=True):
        if operator == "/":
            top = bare if len(held) == 1 else _LATEX.product(held)
            held = [bare := _LATEX.quotient(top, typeset(factor))]
        else:
            bare = typeset(factor)
            is_leading_sign = not held and isinstance(factor, syntax.Negation)
            held.append(bare if is_leading_sign else _held(factor))
    return _LATEX.product(held)
