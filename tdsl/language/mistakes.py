"""Says in plain words why a statement does not parse. The first explanation that fits is given."""

from __future__ import annotations

import unicodedata

from tdsl.language import habits
from tdsl.language.diagnostics import Diagnostic, did_you_mean
from tdsl.language.statements import GOAL_WORDS, RUNS_ON
from tdsl.language.stumble import OPERAND_STARTS, TIGHT, Stumble
from tdsl.language.tokens import CLOSERS, KEYWORDS, OPERATORS, STATEMENT_WORDS, quoted

_FORMS = {
    "param": "param K = 2, tau",
    "assume": "assume K > 0, L >= 0",
    "let": "let a = 2*K",
    "block": "block P = 1/(s + 1)",
    "sample": "sample 0.2",
    "input": "input r, d",
    "output": "output y, u",
    "use": 'use "plants.tds"',
    "diagram": "diagram name(r, y) -> u { ... }",
    "rule": "rule name(k, tau) { ... }",
    "measure": "measure error = iae(r - y)",
    "check": "check name: ms(y) < 2",
    "derive": "derive load = tf(d -> y)",
    "prove": "prove name: a == b",
    "refute": "refute name: a == b",
    "scenario": "scenario name { ... }",
    "until": "until 100",
    "tune": "tune kp, ki by search { ... }",
}
_FOREIGN_WORDS = {
    "const": "param",
    "syms": "param",
    "var": "let",
    "import": "use",
    "include": "use",
    "assert": "check",
    "def": "rule",
    "function": "rule",
}
_SIGNS = OPERATORS | set("()[]{}.;%")
_WANTED = {"NAME": "a name", "STRING": "a file name in double quotes", "END": "the statement's end"}


def explain(stumble: Stumble) -> Diagnostic:
    for explanation in (
        _end_of_text,
        habits.comment,
        habits.quotation,
        habits.foreign_sign,
        _stray_character,
        _keyword_as_name,
        habits.decimal_comma,
        habits.matlab_matrix,
        _brackets,
        _first_word,
        _left_side,
        _comparison,
        _number,
        _separator,
        habits.implied_product,
    ):
        if found := explanation(stumble):
            return found
    return _unexpected(stumble)


def _end_of_text(stumble: Stumble) -> Diagnostic | None:
    if stumble.is_formula and stumble.at == 0 and "NAME" not in stumble.acceptable:
        return stumble.fault("only one expression can stand here", "ask for each on its own")
    if stumble.kind() != "$END":
        return None
    if stumble.brace is None:
        return stumble.fault("the expression is empty", "write one, such as `ms(y)`")
    hint = "add `}` after the last statement that belongs in it"
    return Diagnostic("this `{` is never closed", stumble.brace.span, hint)


def _stray_character(stumble: Stumble) -> Diagnostic | None:
    character = stumble.kind()
    if len(character) != 1 or character in _SIGNS:
        return None
    code = f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".strip()
    shown = f"{stumble.shown()} ({code})" if character.isprintable() else f"the character {code}"
    hint = "remove it; a name holds letters, digits and `_`, and a comment starts with `#`"
    return stumble.fault(f"{shown} is not part of the language", hint)


def _keyword_as_name(stumble: Stumble) -> Diagnostic | None:
    index = stumble.at
    if stumble.kind(-1) in ("sample", "until") and stumble.kind() in ("=", ":"):
        return stumble.mend(f"{stumble.shown(-1)} takes no {stumble.shown()}", {index: TIGHT})
    if index == 1 and stumble.kind(-1) in KEYWORDS and stumble.kind() == "=":
        index = 0
    elif not _is_used_as_name(stumble):
        return None
    word = stumble.tokens[index].text
    hint = f"choose another name, such as `{word}_1`"
    if index == 0:
        hint += f"; the statement has the form `{_FORMS[word]}`" if word in _FORMS else ""
    return stumble.fault(f"`{word}` is a keyword, so it cannot be a name", hint, index)


def _is_used_as_name(stumble: Stumble) -> bool:
    if stumble.kind() not in KEYWORDS or "NAME" not in stumble.acceptable:
        return False
    if stumble.at == 0:
        return stumble.kind(1) in ("=", ",")
    return stumble.kind(1) not in OPERAND_STARTS - {"(", "["}


def _brackets(stumble: Stumble) -> Diagnostic | None:
    kind, at = stumble.kind(), stumble.at
    if kind == "{" and "NUMBER" in stumble.acceptable and stumble.kind(-1) in ("^", "/", "*"):
        return stumble.fault("braces do not group an expression", "use `(` and `)`")
    if not stumble.openers:
        if kind not in CLOSERS.values():
            return None
        opening = {closer: opener for opener, closer in CLOSERS.items()}[kind]
        return stumble.fault(f"this `{kind}` closes nothing", f"remove it, or add its `{opening}`")
    index = stumble.openers[-1]
    opener = stumble.tokens[index]
    closer = CLOSERS[opener.kind]
    if kind in (")", "]") and kind != closer:
        message = f"this `{opener.kind}` is closed by the `{kind}` at {_place(stumble)}"
        return stumble.fault(message, f"close it with `{closer}`", index)
    unclosed = [index for index in stumble.openers if index not in stumble.partners]
    if unclosed and (kind in ("END", ";", "{") or "\n" in stumble.gap_before(at)):
        opener = stumble.tokens[unclosed[-1]]
        closers = "".join(CLOSERS[stumble.tokens[index].kind] for index in reversed(unclosed))
        hint = f"add `{closers}` where it belongs"
        if kind == "END" and closer in stumble.acceptable:
            hint += f", perhaps {stumble.mended({at: closers})}"
        return stumble.fault(f"this `{opener.kind}` is never closed", hint, unclosed[-1])
    return None


def _place(stumble: Stumble) -> str:
    return f"line {stumble.token.span.line}, column {stumble.token.span.column}"


def _first_word(stumble: Stumble) -> Diagnostic | None:
    first, kind = stumble.tokens[0], stumble.kind()
    if stumble.is_formula:
        return None
    if stumble.at == 0 and kind in STATEMENT_WORDS:
        hint = f"a goal is a condition, or starts with `minimize` or `maximize`: remove `{kind}`, "
        return stumble.fault(f"`{kind}` cannot stand among goals", hint + "or add `}` before it")
    if stumble.at == 0 and kind in RUNS_ON:
        hint = f"to continue the line above, move {stumble.shown()} to the end of that line"
        return stumble.fault(f"a statement cannot start with {stumble.shown()}", hint)
    if stumble.at != 1 or first.kind != "NAME" or kind not in OPERAND_STARTS - {"(", "["}:
        return None
    is_goal = "*" in stumble.acceptable
    if first.text in GOAL_WORDS:
        hint = "put it in the braces of a tuning, as in `tune kp by search { minimize ms(y) }`"
        return stumble.fault(f"`{first.text}` starts a goal, not a statement", hint, 0)
    guess = did_you_mean(first.text[:40], GOAL_WORDS if is_goal else STATEMENT_WORDS)
    if first.text in _FOREIGN_WORDS:
        guess = f"did you mean `{_FOREIGN_WORDS[first.text]}`?"
    if guess is None:
        return None
    what = "goal" if is_goal else "statement"
    return stumble.fault(f"no {what} starts with {quoted(first.text)}", guess, 0)


def _left_side(stumble: Stumble) -> Diagnostic | None:
    """Something other than a plain name stands where one is being defined."""
    kind, at, first = stumble.kind(), stumble.at, stumble.tokens[0]
    if "=" not in stumble.acceptable or stumble.openers or stumble.kind(-1) != "NAME":
        return None
    if "*" in stumble.acceptable:
        return None
    name = stumble.tokens[at - 1].text
    if kind in ("==", ":"):
        return stumble.mend(f"a definition takes `=`, not `{kind}`", {at: TIGHT + " ="})
    if kind == "(" and stumble.kind(2) == ")" and stumble.kind(3) == "=":
        message = f"a definition names {quoted(name)} alone, without brackets"
        return stumble.mend(message, dict.fromkeys((at, at + 1, at + 2), TIGHT))
    is_equation = any(token.kind == "=" for token in stumble.tokens[at:])
    if kind == "[" and is_equation:
        hint = f"give all components at once, as in {quoted(f'{name} = [a, b]')}"
        return stumble.fault("a definition cannot set one component", hint)
    if kind in ("+", "-", "*", "/", "^", ".") and is_equation:
        hint = "a name holds letters, digits and `_`; write `x = (u - x)/s` for `s*x = u - x`"
        return stumble.fault("only a name can stand left of `=`", hint)
    if kind in OPERAND_STARTS - {"NAME", "(", "["} and first.kind != "input":
        return stumble.mend(f"`=` is missing after {quoted(name)}", {at: "= @"})
    if at == 1 and not is_equation:
        hint = "start it with `check` or `measure name =`, or write an equation `name = ...`"
        return stumble.fault("this is no statement", hint, 0)
    return None


def _comparison(stumble: Stumble) -> Diagnostic | None:
    kind, at = stumble.kind(), stumble.at
    if kind == "=" and "==" in stumble.acceptable:
        earlier = {token.kind for token in stumble.tokens[:at]}
        if "=" in earlier and not earlier & {"if", "check", "prove", "refute"}:
            hint = "put `;` or a new line between two statements; to compare, write `==`"
            return stumble.fault("a second `=` stands in this definition", hint)
        return stumble.mend("`=` defines a name; `==` compares", {at: "=="})
    if "within" in stumble.acceptable and kind in ("END", ")", ",", "and", "or"):
        return stumble.mend("`~` needs a tolerance", {at - 1: "@ within 1%"})
    if kind == "within" and stumble.kind(1) != "END":
        return stumble.fault("`within` goes with `~`", "write `a ~ b within 0.01`")
    if kind == "~" and "not" in stumble.acceptable:
        return stumble.mend("`~` compares two values; `not` negates", {at: "not "})
    if "else" in stumble.acceptable and kind in ("END", ")", "]", ","):
        return stumble.fault("this `if` has no `else`", "write `a if condition else b`")
    if kind == ":" and ".." in stumble.acceptable:
        return stumble.mend("a range is written with `..`", {at: ".."})
    if kind == "for":
        hint = "it stands in `sum(x for i in 1..n)`, in `product` and after a tuning goal"
        return stumble.fault("`for` cannot stand here", hint)
    return None


def _number(stumble: Stumble) -> Diagnostic | None:
    kind, at = stumble.kind(), stumble.at
    if kind in ("NUMBER", "COEFFICIENT") and stumble.kind(-1) == "NUMBER":
        hint = "write one number, with one point and no spaces, or put an operator between two"
        return stumble.fault(f"{stumble.shown()} follows the number {stumble.shown(-1)}", hint)
    starts_name = kind in ("NUMBER", "COEFFICIENT") and stumble.kind(1) == "NAME"
    if starts_name and "NAME" in stumble.acceptable and not stumble.gap_before(at + 1):
        return stumble.fault("a name cannot start with a digit", "start it with a letter or `_`")
    return None


def _separator(stumble: Stumble) -> Diagnostic | None:
    kind, at = stumble.kind(), stumble.at
    if kind in STATEMENT_WORDS and "END" in stumble.acceptable:
        return stumble.mend(f"`{kind}` starts a new statement", {at: TIGHT + "; @"})
    if kind == ";" and "," in stumble.acceptable:
        return stumble.mend("commas separate arguments", {at: ","})
    if kind != "NAME" or not stumble.gap_before(at):
        return None
    if "by" in stumble.acceptable and all(token.kind != "by" for token in stumble.tokens):
        return stumble.mend("`by` is missing before the method", {at: "by @"})
    if "," in stumble.acceptable and ("*" not in stumble.acceptable or stumble.kind(1) == "="):
        return stumble.mend(f"a comma is missing before {stumble.shown()}", {at: TIGHT + ", @"})
    if "END" in stumble.acceptable and stumble.kind(1) == "=":
        return stumble.mend(f"{stumble.shown()} starts a new statement", {at: TIGHT + "; @"})
    return None


def _unexpected(stumble: Stumble) -> Diagnostic:
    acceptable, first = stumble.acceptable, stumble.tokens[0].kind
    if "param" in acceptable:
        hint = "start with a keyword such as `param` or `block`, or write an equation `name = ...`"
        return stumble.fault(f"a statement cannot start with {stumble.shown()}", hint)
    if "NUMBER" in acceptable:
        wanted = "a value"
        hint = "write a number, a name or an expression in brackets here"
    else:
        kinds = {kind for kind in acceptable if kind in _WANTED or kind in _SIGNS | KEYWORDS}
        options = ["an operator"] * ("*" in kinds)
        if "*" in kinds:
            kinds &= {",", ")", "]", "END", "else", "within"}
        options += [_WANTED.get(kind, f"`{kind}`") for kind in sorted(kinds)]
        wanted = " or ".join(options)
        hint = "an equation has the form `y = P*u`"
        if first in _FORMS and "*" not in acceptable:
            hint = f"the statement has the form `{_FORMS[first]}`"
        elif stumble.at > 1 or first == "}" or stumble.is_formula:
            hint = "remove it, or add what is missing before it"
    if stumble.kind() == "END":
        return stumble.fault(f"{wanted} is missing after {stumble.shown(-1)}", hint)
    return stumble.fault(f"{stumble.shown()} stands where {wanted} should be", hint)
