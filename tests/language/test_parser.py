"""Every form of the language gives the tree that it should."""

import json
import subprocess
import sys
from dataclasses import fields
from fractions import Fraction

import pytest

from tdsl.language import grammar, syntax
from tdsl.language.parser import parse_expression, parse_file
from tdsl.language.reading import source_from_text
from tdsl.language.tokens import KEYWORDS


def sketch(node):
    if isinstance(node, syntax.Name):
        return node.text
    if isinstance(node, syntax.Number):
        return str(node.value)
    if isinstance(node, syntax.Node):
        members = (sketch(getattr(node, member.name)) for member in fields(node)[1:])
        return f"{type(node).__name__}({' '.join(filter(None, members))})"
    if isinstance(node, tuple):
        return " ".join(map(sketch, node))
    return "" if node is None else str(node)


def expression(text):
    return sketch(parse_expression(source_from_text(text)))


def statements(text):
    return sketch(parse_file(source_from_text(text)).statements)


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a - b + c", "Sum(a b c 1 -1 1)"),
        ("a/b*c", "Product(a b c * / *)"),
        ("-s^2", "Negation(Power(s 2))"),
        ("z^-1", "Power(z Negation(1))"),
        ("a^b**c", "Power(a Power(b c))"),
        ("5s", "Product(5 s * *)"),
        ("5s^2", "Product(5 Power(s 2) * *)"),
        ("1e-3z^-1", "Product(1/1000 Power(z Negation(1)) * *)"),
        ("1/(5s)", "Product(1 Product(5 s * *) * /)"),
        ("[0.1, .5, 2., 1.5E2, 007]", "Brackets(1/10 1/2 2 150 7)"),
        ("[[a, b], [c, -d],]", "Brackets(Brackets(a b) Brackets(c Negation(d)))"),
        ("[a - b]", "Brackets(Sum(a b 1 -1))"),
        ("G[1, 2]", "Index(G 1 2)"),
        ("y[n -1]", "Index(y Sum(n 1 1 -1))"),
        ("f(a).C[1]", "Index(Field(Call(f a) C) 1)"),
        ("K(s + 1)", "Call(K Sum(s 1 1 1))"),
        ("e^(-2s)", "Power(e Negation(Product(2 s * *)))"),
        ("tf(r -> y)", "Call(tf Arrow(r y))"),
        ('table("a#b.csv", lambda=1)', "Call(table Text(a#b.csv) Keyword(lambda 1))"),
        ("sum(i for i in 1..n - 1)", "Call(sum ForEach(i i Range(1 Sum(n 1 1 -1))))"),
        ("0 < a <= 2", "Comparison(0 a 2 < <=)"),
        ("a ~ b within 0.01", "Near(a b 1/100 False)"),
        ("a ~ b within 1% and c", "Logic(and Near(a b 1 True) c)"),
        ("a ~ b within 1 %", "Near(a b 1 True)"),
        ("a if b else c if d else e", "Choice(a b Choice(c d e))"),
        ("λ*τ_m", "Product(λ τ_m * *)"),
        ("inner + order + iffy", "Sum(inner order iffy 1 1 1)"),
    ],
)
def test_expression(text, tree):
    assert expression(text) == tree


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("not a == b and c or d", "((not (a == b)) and c) or d"),
        ("a or b implies c implies d iff e", "((a or b) implies (c implies d)) iff e"),
        ("a + b*-c^2 < d", "(a + (b*(-(c^2)))) < d"),
        ("z^-1*a", "(z^(-1))*a"),
        ("a + b if c > 0 else d + e", "(a + b) if (c > 0) else (d + e)"),
    ],
)
def test_precedence(text, bracketed):
    assert expression(text) == expression(bracketed)


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("", ""),
        ("param K = 2, tau, Kp[2, 3]", "Param(K 2) Param(tau) Param(Kp 2 3)"),
        ("assume K > 0, L >= 0", "Assume(Comparison(K 0 >)) Assume(Comparison(L 0 >=))"),
        ("let a = 1; block P = s", "Let(a 1) Block(P s)"),
        ("sample 0.2", "Sample(1/5)"),
        ("input r[2], d; output y, u", "Input(r 2) Input(d) Output(y u)"),
        ('use "plants.tds"', "Use(Text(plants.tds))"),
        ("u, p = f(r)\n(a, b) = g()", "Equation(u p Call(f r)) Equation(a b Call(g))"),
        (
            "diagram f(r, F=1) -> (u, p) { u = r }",
            "Diagram(f Formal(r) Formal(F 1) Equation(u r) u p)",
        ),
        (
            "# Gain.\nrule g(k) { let F = 1; let C = k }",
            "Rule(g Formal(k) Let(F 1) Let(C k) Gain.)",
        ),
        ("scenario b extends a { L = 2; until 9 }", "Scenario(b a Equation(L 2) Until(9))"),
        ("scenario s { measure z = y }", "Scenario(s Measure(z y))"),
        ("check a; prove y: b; refute pi: c", "Claim(check a) Claim(prove y b) Claim(refute pi c)"),
        ("derive load = G", "Derive(load G)"),
        ("tune Kp, Ki by ilmi(y)", "Tune(Kp Ki Call(ilmi y))"),
        (
            "tune k by search { minimize servo.error; maximize a\n b for w in [1, 2] }",
            "Tune(k Call(search) Goal(minimize Field(servo error)) Goal(maximize a) "
            "Goal(require ForEach(b w Brackets(1 2))))",
        ),
        ("tune k by f {}\nminimize = 1", "Tune(k Call(f)) Equation(minimize 1)"),
    ],
)
def test_statement(text, tree):
    assert statements(text) == tree


@pytest.mark.parametrize(
    ("text", "on_one_line"),
    [
        ("y = a +  # first\n\n  b", "y = a + b"),
        ("y =\n a", "y = a"),
        ("y = (a\n + b\n)", "y = a + b"),
        ("let A = [[1, 2],\n  [3,\n 4]]", "let A = [[1, 2], [3, 4]]"),
        ("param a = 1,\n  b = 2", "param a = 1, b = 2"),
        ("y = f(\n a=1,\n b=2,\n)", "y = f(a=1, b=2)"),
        ("check a and\n b", "check a and b"),
        ("check a ~ b within 1%\ncheck c", "check a ~ b within 1%; check c"),
        ("\n\n;y = a;;\n\nu = b;\n", "y = a; u = b"),
        ("scenario a\n{\n\n until 1\n\n}\n", "scenario a { until 1 }"),
        ("% plant\ny = a; % sum\ncheck a ~ b within 1% % near", "y = a; check a ~ b within 1%"),
    ],
)
def test_line_ends(text, on_one_line):
    assert statements(text) == statements(on_one_line)


def test_a_decimal_is_exact():
    assert parse_expression(source_from_text("0.1e-30")).value == Fraction(1, 10**31)


def test_a_long_sum_is_flat():
    assert len(parse_expression(source_from_text("+".join("a" * 5000))).terms) == 5000


def test_spans_hold_what_was_written():
    (block,) = parse_file(source_from_text("\n  block P = (a + b)*c  # plant")).statements
    assert (block.value.span.text, str(block.value.span)) == ("(a + b)*c", "<text>:2:13")


def test_stored_tables_are_those_of_the_grammar():
    built = json.loads(json.dumps(grammar.build_tables(grammar.grammar_text())))
    assert built == json.loads(grammar._STORED.read_text()), "run python -m tdsl.language.grammar"


def test_a_changed_grammar_is_not_parsed_with_old_tables(monkeypatch):
    changed = grammar.grammar_text().replace('"until"', '"till"')
    monkeypatch.setattr(grammar, "grammar_text", lambda: changed)
    assert "till" in str(grammar.tables.__wrapped__()["states"])


def test_the_keywords_are_the_words_of_the_grammar():
    symbols = " ".join(" ".join(state.values()) for state in grammar.tables()["states"]).split()
    words = {symbol for symbol in symbols if symbol.isalpha() and symbol.islower()}
    assert words == KEYWORDS | {"minimize", "maximize"}


def test_parsing_does_not_import_lark():
    script = (
        "import sys; from tdsl.language import parser, reading;"
        "parser.parse_file(reading.source_from_text('y = u')); sys.exit('lark' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
