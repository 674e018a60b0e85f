"""How the pieces of a formula are spelled: in the language itself, and in LaTeX."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence


class Text:
    """The language's own notation, which parses again."""

    imaginary = "freq(s, 1)"
    infinity = "inf"
    nests_quotients = False
    rounded_digits = 14
    """Enough that a pole which cancels still does so when the text is read again."""

    def name(self, name: str) -> str:
        return name

    def decimal(self, digits: str) -> str:
        return digits

    def bracketed(self, inside: str) -> str:
        return f"({inside})"

    def product(self, factors: Sequence[str]) -> str:
        return "*".join(factors)

    def quotient(self, top: str, bottom: str) -> str:
        return f"{top}/{bottom}"

    def power(self, base: str, exponent: str, is_simple: bool) -> str:
        return f"{base}^{exponent}" if is_simple else f"{base}^({exponent})"

    def call(self, function: str, arguments: Sequence[str]) -> str:
        return f"{function}({', '.join(arguments)})"

    def operator(self, operator: str) -> str:
        return operator

    def vector(self, items: Sequence[str]) -> str:
        return f"[{', '.join(items)}]"

    def matrix(self, rows: Sequence[Sequence[str]]) -> str:
        return self.vector([self.vector(row) for row in rows])

    def fields(self, fields: Sequence[tuple[str, str]]) -> str:
        return ", ".join(f"{name} = {value}" for name, value in fields)

    def truth(self, holds: bool) -> str:
        return "0 == 0" if holds else "0 == 1"

    def words(self, words: str) -> str:
        return words

    def string(self, string: str) -> str:
        return f'"{string}"'


_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK = frozenset(f"{_SMALL_GREEK} {_CAPITAL_GREEK}".split())
_OPERATORS = {
    "<=": r"\le",
    ">=": r"\ge",
    "==": "=",
    "!=": r"\ne",
    "and": r"\;\land\;",
    "or": r"\;\lor\;",
    "not": r"\lnot",
    "implies": r"\;\Rightarrow\;",
    "iff": r"\;\Leftrightarrow\;",
}
_FUNCTIONS = {name: "\\" + name for name in ("sin", "cos", "tan", "tanh", "min", "max")} | {
    "log": r"\ln",
    "atan": r"\arctan",
    "re": r"\operatorname{Re}",
    "im": r"\operatorname{Im}",
}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor ")}
_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)


def _greek(word: str) -> str | None:
    """The command for a Greek letter, given as itself or by name."""
    if len(word) == 1:
        title = unicodedata.name(unicodedata.normalize("NFKC", word)[0], "").split()
        if title[:1] == ["GREEK"] and len(title) == 4:
            word = title[3].replace("LAMDA", "LAMBDA").lower()
            word = word.capitalize() if title[1] == "CAPITAL" else word
    return "\\" + word if word in _GREEK else None


class Latex(Text):
    imaginary = r"\mathrm{j}"
    infinity = r"\infty"
    nests_quotients = True
    rounded_digits = 10

    def name(self, name: str) -> str:
        """`tau_m`, `C0` and `Kp[1, 2]` get subscripts."""
        stem, _, index = name.removesuffix("]").partition("[")
        parts = stem.split("_")
        if not all(parts) or (len(parts[0]) > 3 and not _greek(parts[0])):
            parts = [stem]
        if numbered := re.fullmatch(r"(\D+)(\d+)", parts[0]):
            parts[:1] = numbered.groups()
        head, *below = map(self._word, parts)
        below += [index.replace(" ", "")] if index else []
        return f"{head}_{{{','.join(below)}}}" if below else head

    def _word(self, word: str) -> str:
        if letter := _greek(word):
            return letter
        if word.isascii() and (word.isdigit() or (len(word) == 1 and word.isalpha())):
            return word
        if word.isascii():
            return rf"\mathit{{{word.translate(_ESCAPES)}}}"
        return " ".join(self._word(c) if c.isascii() else _greek(c) or self.words(c) for c in word)

    def decimal(self, digits: str) -> str:
        mantissa, _, exponent = digits.partition("e")
        return rf"{mantissa} \cdot 10^{{{exponent}}}" if exponent else digits

    def bracketed(self, inside: str) -> str:
        return rf"\left({inside}\right)"

    def product(self, factors: Sequence[str]) -> str:
        later = (rf" \cdot {f}" if f[0].isdigit() else rf"\,{f}" for f in factors[1:])
        return factors[0] + "".join(later)

    def quotient(self, top: str, bottom: str) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"

    def power(self, base: str, exponent: str, is_simple: bool) -> str:
        return f"{{{base}}}^{{{exponent}}}" if "^" in base else f"{base}^{{{exponent}}}"

    def call(self, function: str, arguments: Sequence[str]) -> str:
        inside = ", ".join(arguments)
        if function == "exp":
            return rf"\mathrm{{e}}^{{{inside}}}"
        if function == "sqrt":
            return rf"\sqrt{{{inside}}}"
        if function in _FENCES:
            return rf"\left{_FENCES[function][0]}{inside}\right{_FENCES[function][1]}"
        command = _FUNCTIONS.get(function, rf"\operatorname{{{function.translate(_ESCAPES)}}}")
        return command + self.bracketed(inside)

    def operator(self, operator: str) -> str:
        return _OPERATORS.get(operator, operator)

    def vector(self, items: Sequence[str]) -> str:
        return self.matrix([[item] for item in items])

    def matrix(self, rows: Sequence[Sequence[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"

    def fields(self, fields: Sequence[tuple[str, str]]) -> str:
        return r",\quad ".join(f"{self.name(name)} = {value}" for name, value in fields)

    def truth(self, holds: bool) -> str:
        return self.words("true" if holds else "false")

    def words(self, words: str) -> str:
        return rf"\text{{{words.translate(_ESCAPES)}}}"

    def string(self, string: str) -> str:
        return self.words(string)
