"""A syntax error has a place, says what is wrong, and gives the mend."""

import pytest

from tdsl import limits
from tdsl.language.diagnostics import ModelError
from tdsl.language.parser import parse_expression, parse_file
from tdsl.language.reading import source_from_text
from tdsl.language.tokens import KEYWORDS


def faults(text, parse=parse_file):
    with pytest.raises(ModelError) as caught:
        parse(source_from_text(text, "m.tds"))
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("block P = 2(s+1)", "block P = 2*(s+1)"),
        ("block P = (s+1)(s+2)(s+3)", "block P = (s+1)*(s+2)*(s+3)"),
        ("block P = 1/(s+1)(s+2)", "block P = 1/((s+1)*(s+2))"),
        ("block P = 2K/s(s+1)^2(s+3) + 1", "block P = 2*K/(s*(s+1)^2*(s+3)) + 1"),
        ("block P = (s+1)²(s+2)", "block P = (s+1)²*(s+2)"),
        ("block P = K exp(-L s)", "block P = K*exp(-L*s)"),
        ("let A = [1 2; 3 4]", "let A = [[1, 2], [3, 4]]"),
        ("let A = [1, -2; a - b -4]", "let A = [[1, -2], [a - b, -4]]"),
        ("let A = [1 2\n 3 4]", "let A = [[1, 2], [3, 4]]"),
        ("let A = [1; 2;]", "let A = [[1], [2]]"),
        ("let A = f([1 2], [1 (2) 3])", "let A = f([1, 2], [1, (2), 3])"),
        ("let A = a.*b./c.^2", "let A = a*b/c^2"),
        ("param K = 0,5, L = 1,25", "param K = 0.5, L = 1.25"),
        ("y = u/(0,5s + max(1,2))", "y = u/(0.5s + max(1,2))"),
        ("param K = 1,000", "param K = 1000"),
        ("check a = b", "check a == b"),
        ("check a && !b || c ~= d", "check a and not b or c != d"),
        ("check a ~ b", "check a ~ b within 1%"),
        ("until = 3", "until 3"),
        ("block G(s) = 1/s", "block G = 1/s"),
        ("param K 2", "param K = 2"),
        ("param K: 2", "param K = 2"),
        ("input r d", "input r, d"),
        ("param K = 2 L = 3", "param K = 2, L = 3"),
        ("y = a u = b", "y = a; u = b"),
        ("check a check b", "check a; check b"),
        ("y = f(a; b)", "y = f(a, b)"),
        ("let a = sum(i for i in 1:n)", "let a = sum(i for i in 1..n)"),
        ("use 'a.tds'", 'use "a.tds"'),
        ("tune k search", "tune k by search"),
        ("y = P*(u + f(d", "y = P*(u + f(d))"),
    ],
)
def test_the_hint_is_the_mended_statement(text, mend):
    (fault,) = faults(text)
    assert f"`{mend}`" in fault.hint
    parse_file(source_from_text(mend))


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1/5s", ("1/(5s)", "(1/5)*s")),
        ("K/-5s^2", ("K/(-5s^2)", "(K/-5)*s^2")),
        ("e^-2s", ("e^(-2s)", "(e^-2)*s")),
        ("[1 -2]", ("[1, -2]", "[1-2]")),
    ],
)
def test_ambiguous_text_shows_both_readings(text, readings):
    (fault,) = faults(f"let a = {text}")
    assert fault.span.text == text
    assert all(f"`{reading}`" in fault.hint for reading in readings)


@pytest.mark.parametrize(
    ("text", "place", "message", "hint"),
    [
        ("y = P*(u + d\nu = r", "1:7", "`(` is never closed", "`)`"),
        ("let A = [[1, 2],\n [3, 4]\ncheck a", "1:9", "`[` is never closed", "`]`"),
        ("scenario a {\n until 1\nscenario b { }", "1:12", "`{` is never closed", "`}`"),
        ("y = [a, b)", "1:5", "closed by the `)`", "`]`"),
        ("y = a + b)", "1:10", "closes nothing", "`(`"),
        ("y = a +\nu = b", "1:8", "a value is missing after `+`", "a number"),
        ("y = a\n  + b", "2:3", "cannot start with `+`", "end of that line"),
        ("parm K = 2", "1:1", "no statement starts with `parm`", "`param`"),
        ("tune k by f { minimise a }", "1:15", "no goal starts", "`minimize`"),
        ("param K = 2 % gain", "1:13", "comment", "`# gain`"),
        ("let a = 7 % 2", "1:11", "comment", "`#"),
        ("%{\ny = u", "1:1", "`%{`", "`#`"),
        ("y = u // plant", "1:7", "comment", "`# plant`"),
        ("check overshoot(y) < 10%", "1:24", "percent", "number alone"),
        ("assume K > 0,5", "1:14", "decimal", "`K > 0.5`"),
        ("r = step(1, at=0,5)", "1:18", "without a name", "`at=0.5`"),
        ("let a = 0·5", "1:9", "decimal", "`0.5`"),
        ("let A = [[1, 2]\n [3, 4]]", "2:2", "comma is missing", "`[1, 2], [3, 4]`"),
        ("let B = A'", "1:10", "`'`", "`transpose(A)`"),
        ('use "a.tds', "1:5", "never closed", '`"`'),
        ("use plants", "1:5", "double quotes", 'use "plants.tds"'),
        ("y = a $ b", "1:7", "dollar sign", "remove"),
        ("y = a\x07", "1:6", "U+0007", "remove"),
        ("y[1] = u", "1:2", "one component", "`y = [a, b]`"),
        ("s*x = u", "1:2", "left of `=`", "/s"),
        ("y = a if b", "1:11", "no `else`", "else b"),
        ("param 2K", "1:7", "digit", "letter"),
        ("diagram f(a) { }", "1:14", "`->`", "-> u"),
        ("input r = 1", "1:11", "scenario", "r = 1"),
        ("stable()", "1:1", "no statement", "`check`"),
    ],
)
def test_place_message_and_hint(text, place, message, hint):
    (fault,) = faults(text)
    assert str(fault.span) == f"m.tds:{place}"
    assert message in fault.message
    assert hint in fault.hint


def test_the_whole_message():
    assert str(faults("input u\ny = 2(u + 1)")[0]) == (
        "m.tds:2:6: error: `*` is missing between `2` and `(`\n"
        "  y = 2(u + 1)\n"
        "       ^\n"
        "  hint: write `y = 2*(u + 1)`"
    )


@pytest.mark.parametrize("word", sorted(KEYWORDS))
@pytest.mark.parametrize("form", ["param {} = 1", "{} = P*u", "input r, {}", "scenario {} {{ }}"])
def test_a_keyword_is_no_name(form, word):
    (fault,) = faults(form.format(word))
    if form.startswith("{}") and word in ("sample", "until"):
        assert f"`{word} P*u`" in fault.hint
    else:
        assert (fault.span.text, "is a keyword" in fault.message) == (word, True)


def test_each_wrong_statement_gives_one_error():
    lines = [
        "param K = 0,5",
        "block P = K/(s + 1",
        "block C = 1/5s",
        "diagram f(a) { }",
        "scenario a {",
        "  r = step(1",
        "  until",
        "}",
        "scenario 2 {",
        "  until 1",
        "}",
        "tune k by search { a <; b > 0 }",
        "y = P*u",
        "u = 2r",
    ]
    found = faults("\n".join(lines))
    assert [fault.span.line for fault in found] == [1, 2, 3, 4, 6, 7, 9, 12, 14]


def test_errors_are_capped():
    assert len(faults("y = $\n" * 1000)) == 20


@pytest.mark.parametrize(
    ("text", "message"), [("", "empty"), ("a\nb", "one expression"), ("ms(y", "never closed")]
)
def test_a_lone_expression(text, message):
    (fault,) = faults(text, parse_expression)
    assert message in fault.message


PAST_A_LIMIT = {
    "round": ("y = " + "(" * 50_000 + "u" + ")" * 50_000, "nesting"),
    "square": ("y = " + "[" * 50_000, "nesting"),
    "calls": ("y = " + "f(" * 50_000, "nesting"),
    "braces": ("scenario a {" * 30_000, "nesting"),
    "minus": ("y = " + "-" * 400_000 + "u", "nesting"),
    "few minus": ("y = " + "-" * (limits.NESTING + 1) + "u", "nesting"),
    "powers": ("y = " + "2^" * 200_000 + "2", "nesting"),
    "not": ("check " + "not " * 50_000 + "a", "nesting"),
    "choices": ("y = " + "a if b else " * 30_000 + "c", "nesting"),
    "fields": ("y = a" + ".b" * 50_000, "nesting"),
    "exponent": ("y = 1e999999999", "digits"),
    "small": ("y = 1e-999999999s", "digits"),
    "long exponent": ("y = 1e" + "9" * 100_000, "digits"),
    "long number": ("y = " + "1" * 400_000, "digits"),
    "size": ("#" * (limits.FILE_BYTES + 1), "file size"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_limit_is_named(case):
    text, limit = PAST_A_LIMIT[case]
    (fault,) = faults(text)
    assert f"limit on {limit}" in fault.message
    assert len(str(fault)) < 600


def test_nesting_below_the_limit_parses():
    depth = limits.NESTING // 2 - 1
    text = "y = " + "1 + s*(" * depth + "1" + ")" * depth
    assert len(parse_file(source_from_text(text)).statements) == 1
