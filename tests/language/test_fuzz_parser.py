"""Whatever the text or the bytes, the outcome is a tree or a well-formed ModelError."""

import random
import re

import pytest

from tdsl.language.diagnostics import ModelError
from tdsl.language.parser import parse_expression, parse_file
from tdsl.language.reading import read_source, source_from_text
from tdsl.language.tokens import KEYWORDS, OPERATORS

LINES = [
    "param K = 5.6, Kp[2, 2], τ",
    "assume K > 0, 0 < τ <= 2*K",
    "block P = K*exp(-2s)/(5s^2 + 1e-3)",
    "let A = [[1, 2],\n [3, -4]]",
    'use "plants.tds"',
    "input r[2], d; output y",
    "u, p = f(r, y[1], F=t.F)  # call",
    "diagram f(r, F=1) -> (u, p) {\n u = r if F > 0 else -r\n}",
    "rule g(k) { let C = sum(k^i for i in 1..3) }",
    "scenario b extends a {\n r = step(1, at=2)\n until 9\n}",
    "check near: tf(r -> y) ~ 1 within 1% and not stable()",
    "tune k, l by search(y) { minimize a.b; c <= 1 for w in [1, 2] }",
]
PIECES = [
    *sorted(KEYWORDS | OPERATORS),
    *"()[]{}()[]{};;\n\n\n  .%#\"'“”²⁻·−≤→½@\\|!&\0\b\ud800\u200b\u0301٣",
    *["s", "x", "0", "5s", "0,5", "1e9999", "⁻¹", ".*", "//", "/*", "%{", "...", "minimize"],
]
RAW_NAME = re.compile(r"\b(NAME|NUMBER|COEFFICIENT|STRING|END)\b|remark|<[a-z_]{4,}>")


def mutated(draw):
    parts = re.findall(r"\w+|.", "\n".join(draw.sample(LINES, draw.randint(1, 3))), re.DOTALL)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(parts) + 1)
        parts[at : at + draw.choice((0, 1, 1, 3))] = draw.choices(PIECES, k=draw.randint(0, 2))
    return "".join(parts)


def soup(draw):
    opening = draw.choice(("", "y = ", "y = [", "check f(", "tune k by f {"))
    return opening + draw.choice(("", " ")).join(draw.choices(PIECES, k=draw.randint(0, 9)))


def is_parsed(parse, source):
    try:
        parse(source)
    except ModelError as failure:
        for fault in failure.diagnostics:
            assert 0 <= fault.span.start <= fault.span.end <= len(source.text), source.text
            assert fault.hint, source.text
            assert not RAW_NAME.search(fault.message + fault.hint), source.text
            assert str(fault).replace("\n", "").isprintable(), source.text
        return False
    return True


def test_the_seed_lines_parse():
    assert is_parsed(parse_file, source_from_text("\n".join(LINES)))


@pytest.mark.parametrize("make", [mutated, soup])
def test_random_text(make):
    draw = random.Random(1)
    outcomes = set()
    for _ in range(4000):
        source = source_from_text(make(draw))
        outcomes |= {is_parsed(parse_file, source), is_parsed(parse_expression, source)}
    assert outcomes == {True, False}


def test_random_bytes(tmp_path):
    draw = random.Random(2)
    path = tmp_path / "m.tds"
    outcomes = set()
    for _ in range(500):
        raw = bytearray(draw.choice(LINES).encode(draw.choice(("utf-8", "utf-16", "utf-32-be"))))
        at = draw.randrange(len(raw))
        raw[at : at + draw.randint(0, 3)] = draw.randbytes(draw.choice((0, 1, 2, 200)))
        path.write_bytes(raw)
        try:
            source = read_source(path)
        except ModelError:
            outcomes.add("refused")
        else:
            outcomes.add(is_parsed(parse_file, source))
    assert outcomes == {True, False, "refused"}
