"""Habits from MATLAB, from other languages and from paper, each with its mend."""

from __future__ import annotations

from dataclasses import dataclass

from tdsl.language.diagnostics import Diagnostic
from tdsl.language.stumble import OPERAND_ENDS, OPERAND_STARTS, TIGHT, Stumble
from tdsl.language.tokens import quoted

_FOREIGN_SIGNS = {
    ".*": "*",
    "./": "/",
    ".^": "^",
    "&&": " and ",
    "&": " and ",
    "∧": " and ",
    "||": " or ",
    "∨": " or ",
    "!": "not ",
    "¬": "not ",
    "~=": "!=",
    "<>": "!=",
    "=<": "<=",
    ":=": "=",
    "⇒": " implies ",
    "⇔": " iff ",
}
_ADVICE = {
    "...": "end the line with an operator or a comma, and the statement runs on",
    "+=": "a name is defined once: write the whole sum in one equation",
    "=>": "write `>=` to compare, `->` for a route, or `implies`",
    "|": "write `abs(x)` for a magnitude, or `or` between conditions",
    "√": "write `sqrt(x)`",
    "°": "angles are in degrees: write the number alone",
    "?": "write `a if condition else b`",
    "\\": "write `inv(A)*b` to solve; a statement runs on after an operator or a comma",
}


def foreign_sign(stumble: Stumble) -> Diagnostic | None:
    kind = stumble.kind()
    message = f"{stumble.shown()} is not part of the language"
    if kind in _ADVICE:
        return stumble.fault(message, _ADVICE[kind])
    if kind not in _FOREIGN_SIGNS:
        return None
    changes = {
        index: _FOREIGN_SIGNS[token.kind]
        for index, token in enumerate(stumble.tokens)
        if token.kind in _FOREIGN_SIGNS
    }
    hint = "write " + " ".join(stumble.mended(changes).split())
    if kind.startswith("."):
        hint += "; on matrices that is the matrix operation, not one entry by entry"
    return stumble.fault(message, hint)


def comment(stumble: Stumble) -> Diagnostic | None:
    text = stumble.token.text
    if "/*" in (text + stumble.kind(1), stumble.kind(-1) + text):
        return stumble.fault("`/*` does not start a comment", "start each comment line with `#`")
    if stumble.kind() == "%":
        return stumble.fault("`%` means percent only after `within`", "start a comment with `#`")
    if stumble.kind(-1) == "%":
        hint = "end the statement here, or start a comment with `#`"
        return stumble.fault("`%` after a tolerance means percent, and nothing follows it", hint)
    if not stumble.kind().endswith("remark"):
        return None
    sign = stumble.kind().split()[0]
    remark = text.removeprefix(sign).strip()
    if remark == "{":
        return stumble.fault("`%{` does not start a comment", "start each comment line with `#`")
    if sign == "%" and stumble.kind(-1) == "NUMBER" and not stumble.gap_before(stumble.at):
        hint = (
            f"write the number alone, as overshoot is in percent already, or for a fraction "
            f"{quoted(stumble.tokens[stumble.at - 1].text + '/100')}; a comment starts with `#`"
        )
        return stumble.fault("`%` means percent only after `within`", hint)
    message = f"a comment here starts with `#`, not `{sign}`"
    return stumble.fault(message, f"write {quoted(f'# {remark}')}")


def quotation(stumble: Stumble) -> Diagnostic | None:
    kind, at = stumble.kind(), stumble.at
    if kind in ('"', "“", "”", "„", "«"):
        return stumble.fault("this text is never closed", 'end it with `"` on the same line')
    if kind != "'":
        return None
    if stumble.kind(-1) in OPERAND_ENDS:
        name = stumble.tokens[at - 1].text if stumble.kind(-1) == "NAME" else "A"
        hint = f"write `transpose({name})` for a matrix, or `{name} = (...)/s` for `{name}' = ...`"
        return stumble.fault("`'` is not part of the language", hint)
    changes = {index: '"' for index, token in enumerate(stumble.tokens) if token.kind == "'"}
    return stumble.mend("text stands in double quotes", changes)


def decimal_comma(stumble: Stumble) -> Diagnostic | None:
    tokens = stumble.tokens
    commas = [
        index
        for index in range(max(1, stumble.at - 1), len(tokens) - 1)
        if tokens[index].kind == ","
        and tokens[index - 1].text.isdigit()
        and tokens[index + 1].text[:1].isdigit()
        and "." not in tokens[index + 1].text
        and not stumble.gap_before(index) + stumble.gap_before(index + 1)
    ]
    if not commas or commas[0] > stumble.at:
        return None
    # In a call or a vector a comma between digits may well separate two numbers.
    for opener, closer in stumble.partners.items():
        is_list = tokens[opener].kind == "[" or tokens[opener - 1].kind == "NAME"
        if is_list and closer > stumble.at:
            commas[1:] = [index for index in commas[1:] if not opener < index < closer]
    hint = f"write {stumble.mended(dict.fromkeys(commas, '.'))}"
    if len(tokens[commas[0] + 1].text) == 3 and tokens[commas[0] - 1].text != "0":
        hint += f", or for thousands {stumble.mended(dict.fromkeys(commas, ''))}"
    return stumble.fault("a decimal takes a point, not a comma", hint, commas[0])


def matlab_matrix(stumble: Stumble) -> Diagnostic | None:
    tokens = stumble.tokens
    if not stumble.openers or tokens[stumble.openers[-1]].kind != "[":
        return None
    if stumble.openers[-1] not in stumble.partners:
        return None
    if stumble.kind() != ";" and not _starts_entry(stumble, stumble.at):
        return None
    changes: dict[int, str] = {}
    for opener in stumble.partners:
        if tokens[opener].kind == "[":
            _separate_entries(stumble, opener, changes)
    message = "commas separate entries, and each row of a matrix has its own brackets"
    return stumble.mend(message, changes)


def _separate_entries(stumble: Stumble, opener: int, changes: dict[int, str]) -> None:
    tokens, closer = stumble.tokens, stumble.partners[opener]
    holds_rows = tokens[opener + 1].kind == "["
    has_rows = False
    index = opener + 1
    while index < closer:
        is_semicolon = tokens[index].kind == ";"
        if is_semicolon and index + 1 == closer:
            changes[index] = TIGHT
        elif is_semicolon or _starts_entry(stumble, index):
            breaks_row = (is_semicolon or "\n" in stumble.gap_before(index)) and not holds_rows
            changes[index] = TIGHT + ("], [" if breaks_row else ", ") + "@" * (not is_semicolon)
            if is_semicolon:
                changes[index + 1] = TIGHT + "@"
            has_rows |= breaks_row
        index = stumble.partners.get(index, index) + 1
    if has_rows:
        changes[opener] = changes.get(opener, "@") + "["
        changes[closer] = TIGHT + "]]"


def _starts_entry(stumble: Stumble, index: int) -> bool:
    """MATLAB's rule: a space parts two values, and so does a sign that touches only the second."""
    kind = stumble.tokens[index].kind
    if stumble.tokens[index - 1].kind not in OPERAND_ENDS or not stumble.gap_before(index):
        return False
    return kind in OPERAND_STARTS or (kind in ("+", "-") and not stumble.gap_before(index + 1))


@dataclass
class _Run:
    """Factors with no sign between them."""

    start: int
    divides: bool = False
    is_implied: bool = False


def implied_product(stumble: Stumble) -> Diagnostic | None:
    tokens = stumble.tokens
    if "*" not in stumble.acceptable or not _is_implied_factor(stumble, stumble.at):
        return None
    changes: dict[int, str] = {}
    divisors = []
    runs = [_Run(0)]
    for index, token in enumerate(tokens):
        kind, previous = token.kind, tokens[index - 1].kind
        if index and _is_implied_factor(stumble, index):
            changes[index] = TIGHT + "*@"
            runs[-1].is_implied = True
        if kind in ("(", "["):
            runs.append(_Run(index + 1))
        elif kind not in OPERAND_STARTS and kind not in ("^", ".") and previous in OPERAND_ENDS:
            run = runs.pop()
            if run.divides and run.is_implied:
                divisors.append((run.start, index - 1))
            if kind not in (")", "]") or not runs:
                runs.append(_Run(index + 1, divides=kind == "/"))
    hint = f"write {stumble.mended(changes)}"
    if divisors:
        for first, last in divisors:
            changes[first] = changes.get(first, "@").replace("@", "(@")
            changes[last] = changes.get(last, "@") + ")"
        hint = f"write {stumble.mended(changes)}, or if only the first factor divides, {hint[6:]}"
    elif (
        stumble.kind(-1) == "NUMBER" and stumble.kind(1) == "END" and stumble.gap_before(stumble.at)
    ):
        hint += f"; if {stumble.shown()} is a unit, leave it out"
    return stumble.fault(f"`*` is missing between {stumble.shown(-1)} and {stumble.shown()}", hint)


def _is_implied_factor(stumble: Stumble, index: int) -> bool:
    previous, kind = stumble.tokens[index - 1], stumble.tokens[index].kind
    if previous.kind not in OPERAND_ENDS or kind not in OPERAND_STARTS:
        return False
    if previous.kind == "NAME" and kind == "(":
        return previous.text in ("s", "z", "pi")
    return kind != "[" and "STRING" not in (kind, previous.kind)
