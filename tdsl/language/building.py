"""Makes the syntax tree: one method for each rule of tds.lark, called as the rule is reduced."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tdsl import limits
from tdsl.language import misreadings, syntax
from tdsl.language.diagnostics import Diagnostic, ModelError, Span, error
from tdsl.language.numerals import number_of
from tdsl.language.tokens import Token

Parts = Sequence[Any]
"""What a rule matched: tokens, phrases, and None for an optional part that is absent."""

_DEFINITIONS = {
    "let": syntax.Let,
    "block": syntax.Block,
    "measure": syntax.Measure,
    "derive": syntax.Derive,
}


class TooDeep(ModelError):
    """The nesting limit is passed; the rest of the file is not read."""


def too_deep(span: Span) -> TooDeep:
    message = f"this is nested more than {limits.NESTING} deep, which is the limit on nesting"
    return TooDeep(Diagnostic(message, span, "name some of the inner parts with `let`"))


@dataclass(slots=True)
class Phrase:
    """What a rule made, and what the tree forgets: its span with the parentheses, and its depth."""

    made: Any
    span: Span
    depth: int = 0
    is_scaled: bool = False
    """It is `5s` or `-5s`, with no parentheses around it."""


def _extent(parts: Parts) -> Span:
    if parts[0] is None or parts[-1] is None:
        parts = [part for part in parts if part is not None]
    first = parts[0].span
    return first if len(parts) == 1 else Span(first.source, first.start, parts[-1].span.end)


def _phrase(made: Any, span: Span, parts: Parts, levels: int = 1) -> Phrase:
    depth = levels + max([part.depth for part in parts if type(part) is Phrase] or [0])
    if depth > limits.NESTING:
        raise too_deep(span)
    return Phrase(made, span, depth)


def _node(kind: type[syntax.Node], parts: Parts, *members: Any) -> Phrase:
    span = _extent(parts)
    return _phrase(kind(span, *members), span, parts)


def _listing(parts: Parts) -> Phrase:
    return _phrase(_made(parts), _extent(parts), parts, levels=0)


def _made(parts: Parts) -> tuple[Any, ...]:
    return tuple([part.made for part in parts if type(part) is Phrase])


def _optional(part: Phrase | None) -> Any:
    return None if part is None else part.made


def _name(token: Token) -> syntax.Name:
    return syntax.Name(token.span, token.text)


def _call(function: Token, arguments: Phrase | None) -> Phrase:
    given = _optional(arguments) or ()
    misreadings.refuse_position_after_name(given)
    positional = tuple(item for item in given if not isinstance(item, syntax.Keyword))
    keywords = tuple(item for item in given if isinstance(item, syntax.Keyword))
    return _node(syntax.Call, (function, arguments), _name(function), positional, keywords)


def _comment_above(span: Span) -> str:
    text = span.source.text
    end = span.start - 1
    while end >= 0 and text[end] != "\n":
        if not text[end].isspace():
            return ""
        end -= 1
    lines = []
    while end > 0:
        start = text.rfind("\n", 0, end)
        line = text[start + 1 : end].strip()
        if not line.startswith("#"):
            break
        lines.append(line[1:].removeprefix(" "))
        end = start
    return "\n".join(reversed(lines))


class TreeBuilder:
    def file(self, parts: Parts) -> tuple[Phrase, ...]:
        return tuple(parts[::2])

    def formula(self, parts: Parts) -> Any:
        return parts[0].made

    def body(self, parts: Parts) -> Phrase:
        return _phrase(statements_of(parts[1]), _extent(parts[::2]), parts[1], levels=0)

    def params(self, parts: Parts) -> Phrase:
        found = []
        for item in parts[1::2]:
            name, shape, value = item.made
            found.append(syntax.Param(item.span, name, shape.items if shape else (), value))
        return Phrase(tuple(found), _extent(parts))

    def inputs(self, parts: Parts) -> Phrase:
        found = []
        for item in parts[1::2]:
            name, shape, value = item.made
            if value is not None:
                raise error(
                    f"the input `{name.text}` gets its value in a scenario, not here",
                    value.span,
                    f"write `input {name.text}`, and "
                    f"`scenario test {{ {name.text} = {value.span.text} }}`",
                )
            if shape is not None and len(shape.items) != 1:
                hint = f"write `input {name.text}[2]` for two components"
                raise error("an input is a vector, so it takes one size", shape.span, hint)
            found.append(syntax.Input(item.span, name, shape.items[0] if shape else None))
        return Phrase(tuple(found), _extent(parts))

    def declared(self, parts: Parts) -> Phrase:
        name, shape, _, value = parts
        if shape is not None and not shape.made.items:
            hint = f"write `{name.text}[2]` for a vector, or `{name.text}` alone"
            raise error(f"the size of `{name.text}` is missing", shape.span, hint)
        return Phrase((_name(name), _optional(shape), _optional(value)), _extent(parts))

    def definitions(self, parts: Parts) -> Phrase:
        kind = _DEFINITIONS[parts[0].kind]
        return Phrase(tuple(kind(item.span, *item.made) for item in parts[1::2]), _extent(parts))

    def binding(self, parts: Parts) -> Phrase:
        return Phrase((_name(parts[0]), parts[2].made), _extent(parts))

    def assumptions(self, parts: Parts) -> Phrase:
        misreadings.refuse_decimal_comma(_made(parts))
        found = tuple(syntax.Assume(item.span, item.made) for item in parts[1::2])
        return Phrase(found, _extent(parts))

    def output(self, parts: Parts) -> Phrase:
        return _node(syntax.Output, parts, parts[1].made)

    def sample(self, parts: Parts) -> Phrase:
        return _node(syntax.Sample, parts, parts[1].made)

    def until(self, parts: Parts) -> Phrase:
        return _node(syntax.Until, parts, parts[1].made)

    def use(self, parts: Parts) -> Phrase:
        return _node(syntax.Use, parts, self.text(parts[1:]).made)

    def claim(self, parts: Parts) -> Phrase:
        word, name, _, condition = parts
        return _node(syntax.Claim, parts, word.kind, name and _name(name), condition.made)

    def rule(self, parts: Parts) -> Phrase:
        word, name, formals, body = parts
        doc = _comment_above(word.span)
        return _node(syntax.Rule, parts, _name(name), formals.made, body.made, doc)

    def diagram(self, parts: Parts) -> Phrase:
        word, name, formals, _, results, body = parts
        doc = _comment_above(word.span)
        return _node(syntax.Diagram, parts, _name(name), formals.made, body.made, doc, results.made)

    def scenario(self, parts: Parts) -> Phrase:
        _, name, _, parent, body = parts
        return _node(syntax.Scenario, parts, _name(name), parent and _name(parent), body.made)

    def tune(self, parts: Parts) -> Phrase:
        _, names, _, method, arguments, goals = parts
        call = _call(method, arguments).made
        return _node(syntax.Tune, parts, names.made, call, _optional(goals) or ())

    def equation(self, parts: Parts) -> Phrase:
        return _node(syntax.Equation, parts, parts[0].made, parts[2].made)

    def names(self, parts: Parts) -> Phrase:
        return Phrase(tuple(map(_name, parts[::2])), _extent(parts))

    def targets(self, parts: Parts) -> Phrase:
        return Phrase(_made(parts)[0], _extent(parts))

    def formal(self, parts: Parts) -> Phrase:
        return _node(syntax.Formal, parts, _name(parts[0]), _optional(parts[2]))

    def goal(self, parts: Parts) -> Phrase:
        word, expression = parts
        return _node(syntax.Goal, parts, word.kind if word else "require", expression.made)

    formals = goals = arguments = staticmethod(_listing)

    def choice(self, parts: Parts) -> Phrase:
        return _node(syntax.Choice, parts, *_made(parts))

    def logic(self, parts: Parts) -> Phrase:
        return _node(syntax.Logic, parts, parts[1].kind, _made(parts))

    disjunction = conjunction = logic

    def denial(self, parts: Parts) -> Phrase:
        return _node(syntax.Logic, parts, "not", _made(parts))

    def comparison(self, parts: Parts) -> Phrase:
        operators = tuple(token.kind for token in parts[1::2])
        return _node(syntax.Comparison, parts, _made(parts), operators)

    def near(self, parts: Parts) -> Phrase:
        return _node(syntax.Near, parts, *_made(parts), parts[-1] is not None)

    def sum(self, parts: Parts) -> Phrase:
        signs = (1, *(1 if token.kind == "+" else -1 for token in parts[1::2]))
        return _node(syntax.Sum, parts, _made(parts), signs)

    def product(self, parts: Parts) -> Phrase:
        operators = ("*", *(token.kind for token in parts[1::2]))
        for operator, factor in zip(operators, parts[::2], strict=True):
            if operator == "/" and factor.is_scaled:
                raise misreadings.scaled_operand(parts[0].span, factor.span)
        misreadings.refuse_raised_point(_made(parts))
        return _node(syntax.Product, parts, _made(parts), operators)

    def signed(self, parts: Parts) -> Phrase:
        sign, operand = parts
        if sign.kind == "-":
            phrase = _node(syntax.Negation, parts, operand.made)
        else:
            phrase = _phrase(operand.made, _extent(parts), parts)
        phrase.is_scaled = operand.is_scaled
        return phrase

    def scaled(self, parts: Parts) -> Phrase:
        phrase = _node(syntax.Product, parts, (number_of(parts[0]), parts[1].made), ("*", "*"))
        phrase.is_scaled = True
        return phrase

    def power(self, parts: Parts) -> Phrase:
        if parts[2].is_scaled:
            raise misreadings.scaled_operand(parts[0].span, parts[2].span)
        return _node(syntax.Power, parts, *_made(parts))

    def number(self, parts: Parts) -> Phrase:
        return Phrase(number_of(parts[0]), parts[0].span)

    def text(self, parts: Parts) -> Phrase:
        return Phrase(syntax.Text(parts[0].span, parts[0].text[1:-1]), parts[0].span)

    def name(self, parts: Parts) -> Phrase:
        return Phrase(_name(parts[0]), parts[0].span)

    def call(self, parts: Parts) -> Phrase:
        return _call(*parts)

    def index(self, parts: Parts) -> Phrase:
        misreadings.refuse_rows_without_comma(parts[0].made, parts[1].span)
        return _node(syntax.Index, parts, parts[0].made, parts[1].made.items)

    def field(self, parts: Parts) -> Phrase:
        return _node(syntax.Field, parts, parts[0].made, _name(parts[2]))

    def group(self, parts: Parts) -> Phrase:
        return _phrase(parts[1].made, _extent(parts), parts, levels=0)

    def brackets(self, parts: Parts) -> Phrase:
        return _node(syntax.Brackets, parts, _made(parts))

    def literal(self, parts: Parts) -> Phrase:
        phrase: Phrase = parts[0]
        misreadings.refuse_signs_as_separators(phrase.made)
        return phrase

    def arrow(self, parts: Parts) -> Phrase:
        return _node(syntax.Arrow, parts, *_made(parts))

    def keyword(self, parts: Parts) -> Phrase:
        return _node(syntax.Keyword, parts, _name(parts[0]), parts[2].made)

    def each(self, parts: Parts) -> Phrase:
        return _node(syntax.ForEach, parts, parts[0].made, _name(parts[2]), parts[4].made)

    def domain(self, parts: Parts) -> Phrase:
        return _node(syntax.Range, parts, *_made(parts))


def statements_of(phrases: Sequence[Phrase]) -> tuple[syntax.Statement, ...]:
    """One statement for each item of a comma list."""
    found: list[syntax.Statement] = []
    for phrase in phrases:
        found += phrase.made if isinstance(phrase.made, tuple) else [phrase.made]
    return tuple(found)
