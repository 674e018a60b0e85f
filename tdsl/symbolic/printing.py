"""Values for reading: tidied, as text of the language, and as LaTeX."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Context
from enum import IntEnum
from fractions import Fraction

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram import values
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.diagram.values import Matrix, Transfer, Value
from tdsl.language.diagnostics import CannotTell, error
from tdsl.language.resolution import TIME
from tdsl.symbolic.factoring import factored, factored_with_floats, is_negated
from tdsl.symbolic.notation import Latex, Text
from tdsl.symbolic.rewriting import HALF, as_formula, has_constants, is_rounded, numbers_in
from tdsl.symbolic.scaling import decimal_digits

_SHORTER = 0.85
_DECIMAL_DIGITS = 24
_SIMPLE_DIVISORS = (2, 4, 8)


def tidy(value: Transfer, numeric: bool = False) -> Transfer:
    """Cancelled and factored. With `numeric`, constants such as `exp(-1)` are rounded as well.

    A series or a response in time stays a sum where that is shorter.
    """

    def tidied(entry: Scalar) -> Scalar:
        whole = _tidied(entry, numeric)
        if not isinstance(entry, ex.Sum) or not (_is_series(entry) or _is_in_time(entry)):
            return whole
        by_term = ex.add(*(_tidied(term, numeric) for term in entry.operands))
        return by_term if len(as_text(by_term)) < _SHORTER * len(as_text(whole)) else whole

    return values.each(value, tidied)


def _tidied(value: Scalar, numeric: bool) -> Scalar:
    if isinstance(value, float | complex):
        return value
    try:
        value = factored(value)
        if is_rounded(value) or (numeric and (has_constants(value) or _has_long_numbers(value))):
            value = factored_with_floats(value)
    except ZeroDivisionError:
        raise error("this divides by something that is always zero") from None
    return value


def _has_long_numbers(value: Scalar) -> bool:
    digits = (decimal_digits(x) for x in numbers_in(value) if isinstance(x, Fraction))
    return any(count is None or count > Text.rounded_digits for count in digits)


def _is_series(value: ex.Sum) -> bool:
    parts = (node for node in ex.postorder(value) if node is not value and node.has_s)
    return value.has_s and all(isinstance(x, ex.Symbol | ex.Product | ex.Power) for x in parts)


def _is_in_time(value: ex.Sum) -> bool:
    return TIME in value.params and not ex.is_dynamic(value)


def as_text(value: Value) -> str:
    """Text that parses again to the same value. A rounded number keeps 14 digits."""
    return _Printer(Text()).value(value)


def as_latex(value: Value) -> str:
    """LaTeX for math mode, with amsmath."""
    return _Printer(Latex()).value(value)


class Binding(IntEnum):
    """How tightly a piece of text holds together."""

    IFF = 0
    IMPLIES = 1
    OR = 2
    AND = 3
    NOT = 4
    RELATION = 5
    SUM = 6
    PRODUCT = 7
    POWER = 8
    ATOM = 9


@dataclass(frozen=True)
class _Piece:
    text: str
    binding: Binding


class _Printer:
    def __init__(self, notation: Text) -> None:
        self.notation = notation
        self._done: dict[Expr, _Piece] = {}

    def value(self, value: Value) -> str:
        notation = self.notation
        match value:
            case Expr() | Fraction() | float() | complex():
                return self._scalar(value).text
            case Matrix(is_vector=True):
                return notation.vector([self.value(entry) for entry in value.entries()])
            case Matrix():
                return notation.matrix([[self.value(x) for x in row] for row in value.rows])
            case values.Items():
                return notation.vector([self.value(item) for item in value.items])
            case values.Record():
                return notation.fields([(n, self.value(x)) for n, x in value.fields.items()])
            case values.Truth() | values.Relation() | values.Connective() | values.IsStable():
                return self._condition(value).text
            case values.Undefined():
                return notation.words("undefined")
            case str():
                return notation.string(value)
        raise error("a signal has no formula", hint="ask for `tf(r -> y)`")

    def _condition(self, condition: values.Condition) -> _Piece:
        notation = self.notation
        match condition:
            case values.Truth(holds=None):
                return _Piece(notation.words("undecided"), Binding.ATOM)
            case values.Truth():
                return _Piece(notation.truth(bool(condition.holds)), Binding.RELATION)
            case values.IsStable():
                name = "strongly_stable" if condition.strongly else "stable"
                return _Piece(notation.call(name, []), Binding.ATOM)
            case values.Relation():
                left, right = self.value(condition.left), self.value(condition.right)
                sign = notation.operator(condition.operator)
                return _Piece(f"{left} {sign} {right}", Binding.RELATION)
        binding, word = Binding[condition.operator.upper()], notation.operator(condition.operator)
        # Brackets wherever connectives mix: nobody should need to know their precedence.
        least = Binding.ATOM if binding is Binding.NOT else Binding.NOT
        parts = [self._held(self._condition(x), least) for x in condition.operands]
        text = f"{word} {parts[0]}" if binding is Binding.NOT else f" {word} ".join(parts)
        return _Piece(text, binding)

    def _held(self, piece: _Piece, binding: Binding) -> str:
        return piece.text if piece.binding >= binding else self.notation.bracketed(piece.text)

    def _scalar(self, value: Scalar) -> _Piece:
        formula = as_formula(value)
        for node in ex.postorder(formula):
            self._piece(node)
        return self._piece(formula)

    def _piece(self, value: Scalar) -> _Piece:
        if not isinstance(value, Expr):
            return self._number(value)
        if value not in self._done:
            self._done[value] = self._node(value)
            if len(self._done[value].text) > limits.FILE_BYTES:
                raise CannotTell(f"the formula is longer than {limits.FILE_BYTES} characters")
        return self._done[value]

    def _number(self, number: Number) -> _Piece:
        if isinstance(number, complex):
            if not number.imag:
                return self._number(number.real)
            return self._piece(ex.add(number.real, ex.multiply(number.imag, ex.J)))
        if number < 0:
            return _Piece("-" + self._number(-number).text, Binding.SUM)
        if isinstance(number, Fraction) and not _is_decimal(number):
            return self._quotient([number])
        if number == math.inf:
            return _Piece(self.notation.infinity, Binding.ATOM)
        text = self.notation.decimal(_digits(number, self.notation.rounded_digits))
        return _Piece(text, Binding.PRODUCT if " " in text else Binding.ATOM)

    def _node(self, node: Expr) -> _Piece:
        if isinstance(node, ex.Symbol):
            name = self.notation.imaginary if node is ex.J else self.notation.name(node.name)
            return _Piece(name, Binding.ATOM)
        if isinstance(node, ex.Apply):
            arguments = [self._piece(operand).text for operand in node.operands]
            is_power = node.function == "exp" and isinstance(self.notation, Latex)
            binding = Binding.POWER if is_power else Binding.ATOM
            return _Piece(self.notation.call(node.function, arguments), binding)
        if isinstance(node, ex.Sum):
            return self._sum(list(node.operands))
        if isinstance(node, ex.Power) and not _goes_below(node):
            return self._power(node.base, node.exponent)
        if is_negated(node):
            return _Piece(
                "-" + self._held(self._piece(ex.negate(node)), Binding.PRODUCT), Binding.SUM
            )
        return self._quotient(list(node.operands) if isinstance(node, ex.Product) else [node])

    def _sum(self, terms: list[Scalar]) -> _Piece:
        # A sum keeps its number last, but `1 - exp(-L*s)` reads better the other way round.
        if not isinstance(terms[-1], Expr) and not is_negated(terms[-1]):
            if is_negated(terms[0]) and (len(terms) == 2 or not ex.is_dynamic(terms[0])):
                terms.insert(0, terms.pop())
            elif any(map(_is_delayed, terms)):
                terms.insert([*map(_is_delayed, terms)].index(True), terms.pop())
        text = self._piece(terms[0]).text
        for term in terms[1:]:
            size = ex.negate(term) if is_negated(term) else term
            text += (
                f" {'+' if size is term else '-'} {self._held(self._piece(size), Binding.PRODUCT)}"
            )
        return _Piece(text, Binding.SUM)

    def _power(self, base: Scalar, exponent: Scalar) -> _Piece:
        if exponent == HALF and not ex.is_dynamic(base):
            return _Piece(self.notation.call("sqrt", [self._piece(base).text]), Binding.ATOM)
        size = ex.negate(exponent) if is_negated(exponent) else exponent
        is_simple = self._piece(size).binding is Binding.ATOM
        text = self.notation.power(
            self._held(self._piece(base), Binding.ATOM), self._piece(exponent).text, is_simple
        )
        return _Piece(text, Binding.POWER)

    def _quotient(self, factors: list[Scalar]) -> _Piece:
        """A product without a sign, its divisors under one stroke."""
        above: list[_Piece] = []
        below: list[_Piece] = []
        for factor in factors:
            if isinstance(factor, Fraction) and _reads_as_fraction(factor, factors):
                top, bottom = Fraction(factor.numerator), Fraction(factor.denominator)
                above += [self._number(top)] if top != 1 else []
                below.append(self._number(bottom))
            elif isinstance(factor, ex.Power) and _goes_below(factor):
                below.append(self._piece(ex.power(factor.base, ex.negate(factor.exponent))))
            else:
                above.append(self._piece(factor))
        numerator = self._product(above)
        if not below:
            return numerator
        if self.notation.nests_quotients:
            text = self.notation.quotient(numerator.text, self._product(below).text)
        else:
            divisor = self._held(self._product(below), Binding.POWER)
            text = self.notation.quotient(self._held(numerator, Binding.PRODUCT), divisor)
        return _Piece(text, Binding.PRODUCT)

    def _product(self, pieces: list[_Piece]) -> _Piece:
        if len(pieces) < 2:
            return pieces[0] if pieces else _Piece("1", Binding.ATOM)
        factors = [self._held(piece, Binding.PRODUCT) for piece in pieces]
        return _Piece(self.notation.product(factors), Binding.PRODUCT)


def _goes_below(power: ex.Power) -> bool:
    """A negative power is a divisor, unless it is a delay in `z`."""
    is_negative = not isinstance(power.exponent, Expr) and is_negated(power.exponent)
    return is_negative and (power.base is not ex.Z or power.exponent == -1)


def _is_delayed(term: Scalar) -> bool:
    return any(
        (isinstance(x, ex.Apply) and x.function == "exp")
        or (isinstance(x, ex.Power) and is_negated(x.exponent) and x.base in (ex.S, ex.Z))
        for x in (term.operands if isinstance(term, ex.Product) else [term])
    )


def _is_decimal(number: Fraction) -> bool:
    digits = decimal_digits(number)
    return number.denominator == 1 or (digits is not None and digits <= _DECIMAL_DIGITS)


def _reads_as_fraction(number: Fraction, factors: list[Scalar]) -> bool:
    """`L^2/2`, but `0.5*s`."""
    has_params = any(isinstance(x, Expr) and x.params and not ex.is_dynamic(x) for x in factors)
    is_simple = number.denominator in _SIMPLE_DIVISORS and number.numerator < 10
    return not _is_decimal(number) or (is_simple and has_params)


def _digits(number: Fraction | float, kept: int) -> str:
    if isinstance(number, float):
        number = Fraction(f"{number:.{kept}g}")
    # Enough precision for the division to be exact.
    context = Context(prec=number.numerator.bit_length() + number.denominator.bit_length())
    decimal = context.normalize(context.divide(number.numerator, number.denominator))
    plain, scientific = f"{decimal:f}", f"{decimal:e}".replace("+", "")
    return scientific if len(scientific) + 2 < len(plain) else plain
