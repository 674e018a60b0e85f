import pytest
import sympy
from support import command

import tdsl
from tdsl.language.parser import parse_expression
from tdsl.language.reading import source_from_text
from tdsl.presentation.typesetting import typeset

LOOP = """\
param k = 2, L = 0.25
assume k > 0, L > 0
input r, d
y = k*exp(-L*s)/s*(u + d)
u = r - y
prove no_offset: limit(tf(r -> y), s, 0) == 1
refute load_is_rejected: limit(tf(d -> y), s, 0) == 0
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "a_<b>$.tds").write_text(LOOP)
    return tmp_path / "a_<b>$.tds"


def test_one_closed_loop_parses_again(file):
    status, out, _ = command("derive", file, "--from", "r", "--to", "u")
    assert (status, out.count("\n")) == (0, 1)
    assert tdsl.loads(f"{LOOP}prove {out.split(' = ')[1].strip()} == s/(s + k*exp(-L*s))").run().ok
    assert "exp(-0.25*s)" in command("derive", file, "--from", "r", "--to", "u", "--numeric")[1]


def test_every_input_to_every_output(file):
    lines = command("derive", file)[1].splitlines()
    assert [line.split(" = ")[0] for line in lines[:4]] == [
        f"tf({source} -> {target})" for source in "rd" for target in "yu"
    ]


def test_documents_keep_a_file_name_as_text(file):
    markdown, latex = (command("derive", file, flag)[1] for flag in ("--markdown", "--latex"))
    assert markdown.startswith(r"# Derivation of a\_\<b\>\$.tds")
    assert r"**Proved: no\_offset**" in markdown
    assert r"a\_$<$b$>$\$.tds" in latex
    assert r"\textbf{Refuted: load\_is\_rejected}" in latex
    assert latex.count("{") == latex.count("}")


def test_the_model_is_never_overwritten(file):
    assert command("derive", file, "--markdown", "-o", file)[0] == 2
    assert file.read_text() == LOOP


def test_tf_in_python_has_plain_symbols():
    s, k, L = sympy.symbols("s k L")
    loop = k * sympy.exp(-L * s) / s
    assert sympy.simplify(tdsl.loads(LOOP).tf("r", "y") - loop / (1 + loop)) == 0


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a/b*c", r"\frac{a}{b}\,c"),
        ("(a + b)/(c*d)", r"\frac{a + b}{c\,d}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(-a)^2", r"\left(-a\right)^{2}"),
        ("2*3", r"2 \cdot 3"),
        ("exp(-tau_m*s)", r"\mathrm{e}^{-\tau_{m}\,s}"),
        ("0 < a <= 1", r"0 < a \le 1"),
    ],
)
def test_typesetting_keeps_the_meaning(text, latex):
    assert typeset(parse_expression(source_from_text(text))) == latex
