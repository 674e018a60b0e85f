"""The prover against answers that are known without it."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
from claims import counterexample, judged
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import value_of

from tdsl.diagram import expression as ex
from tdsl.symbolic.proof.confirmation import Point


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


HEAD = "param k, tau, L, mu, d\nassume k > 0, tau > 0, L > 0, 0 < mu < 1, d >= 1\ninput r\n"
IN_S = [
    "{}*k/(tau*s + 1)",
    "exp(-L*s)/(s + {})",
    "exp(-{}*L*s)",
    "k + {}/s^mu",
    "(s + {}*exp(-L/tau))/(s + k)",
    "(1 - exp(-{}*s))/s",
]
IN_Z = ["{}*k*z^-d", "{}/(z - exp(-L/tau))", "k + {}*z^-1", "z^-(d + {})/(z - 1)"]
NUDGES = ["1", "0.001", "1e-30"]


def trees(blocks):
    leaves = st.tuples(st.sampled_from(blocks), st.integers(1, 5))
    joints = st.sampled_from(["series", "parallel", "feedback"])
    return st.recursive(leaves, lambda parts: st.tuples(joints, parts, parts), max_leaves=5)


def wired(tree, source, lines):
    """Adds the signal equations of a tree to `lines`, and gives the name of its output."""
    place = len(lines)
    name = f"x{place}"
    lines.append("")
    match tree:
        case (block, coefficient):
            lines[place] = (
                f"block B{place} = {block.format(coefficient)}\n{name} = B{place}*{source}"
            )
        case ("series", first, second):
            lines[place] = f"{name} = {wired(second, wired(first, source, lines), lines)}"
        case ("parallel", first, second):
            lines[place] = (
                f"{name} = {wired(first, source, lines)} + {wired(second, source, lines)}"
            )
        case ("feedback", forward, back):
            ahead, behind = wired(forward, f"e{place}", lines), wired(back, name, lines)
            lines[place] = f"{name} = {ahead}\ne{place} = {source} - {behind}"
    return name


def formula(tree, nudges):
    """Its transfer function by the rules of block algebra; each block takes one of `nudges`."""
    if len(tree) == 2:
        return f"({tree[0].format(f'({tree[1]} + {next(nudges)})')})"
    first, second = formula(tree[1], nudges), formula(tree[2], nudges)
    forms = {"series": "({0}*{1})", "parallel": "({0} + {1})", "feedback": "({0}/(1 + {0}*{1}))"}
    return forms[tree[0]].format(first, second)


def blocks_in(tree):
    return 1 if len(tree) == 2 else blocks_in(tree[1]) + blocks_in(tree[2])


@seeded(25)
@given(st.one_of(trees(IN_S), trees(IN_Z)), st.integers(0, 9), st.sampled_from(NUDGES))
def test_identities_of_random_diagrams_are_proved_and_altered_ones_never(tree, place, nudge):
    lines = []
    output = wired(tree, "r", lines)
    model = HEAD + "sample 1\n" + "\n".join(lines)
    true = formula(tree, itertools.repeat(0))
    assert judged(model, f"tf(r -> {output}) == {true}")[0] == "holds"
    nudges = (nudge if k == place % blocks_in(tree) else 0 for k in itertools.count())
    verdict, _ = judged(model, f"tf(r -> {output}) == {formula(tree, nudges)}")
    # A delay of a fraction of a sample is no counterexample, so such a claim stays undecided.
    assert verdict == "fails" or (verdict == "undecided" and "z^-(d" in true and nudge != "1")


def polynomial(coefficients, variable):
    return " + ".join(f"({c})*{variable}^{k}" for k, c in enumerate(reversed(coefficients)))


def margin(coefficients, variable):
    """Positive if all roots are stable."""
    roots = np.roots(np.array(coefficients, dtype=float))
    return min(1 - abs(roots) if variable == "z" else -roots.real, default=1.0)


@st.composite
def polynomials(draw):
    """Near the boundary as often as not: products of stable factors, with one coefficient moved."""
    variable = draw(st.sampled_from("sz"))
    tenths = st.integers(-9, 9) if variable == "z" else st.integers(1, 30)
    row = np.array([Fraction(draw(st.sampled_from([1, 2, -1, -3])))])
    for root in draw(st.lists(tenths, min_size=1, max_size=6)):
        row = np.convolve(row, [1, Fraction(root, 10)])
    row[draw(st.integers(0, len(row) - 1))] *= Fraction(draw(st.integers(-2, 12)), 4)
    return list(row), variable


CRITERIA = {"s": "routh", "z": "jury"}


@seeded(120)
@given(polynomials())
def test_jury_and_routh_of_numbers_agree_with_the_roots(case):
    row, variable = case
    assume(any(row) and abs(margin(row, variable)) > 1e-6)
    found = value_of("", f"{CRITERIA[variable]}({polynomial(row, variable)})")
    assert found.holds == (margin(row, variable) > 0)


@seeded(25)
@given(polynomials(), st.lists(st.integers(0, 6), min_size=2, max_size=2))
def test_jury_and_routh_of_symbols_agree_with_the_roots(case, places):
    row, variable = case
    first, second = (place % len(row) for place in places)
    written = [f"({c})" for c in row]
    written[first] += "*a"
    written[second] += " + b"
    call = f"{CRITERIA[variable]}({polynomial(written, variable)})"
    condition = value_of("param a, b", call, exact=True)
    for a, b in itertools.product(["-1", "0", "0.5", "1", "3"], ["-2", "-0.1", "0", "0.2", "1"]):
        numbers = list(row)
        numbers[first] *= Fraction(a)
        numbers[second] += Fraction(b)
        point = Point({ex.symbol("a"): Fraction(a), ex.symbol("b"): Fraction(b)})
        if any(numbers) and abs(found := margin(numbers, variable)) > 1e-6:
            assert point.truth(condition).holds == (found > 0)


ONE = {"exp": mpmath.exp, "sin": mpmath.sin, "cos": mpmath.cos, "atan": mpmath.atan, "abs": abs}
TWO = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
TERMS = st.recursive(
    st.sampled_from(["x", "y", "1", "2", "0.5"]),
    lambda parts: st.one_of(
        st.tuples(st.sampled_from(sorted(ONE)), parts),
        st.tuples(st.sampled_from(sorted(TWO)), parts, parts),
    ),
    max_leaves=3,
)


def written(term):
    if isinstance(term, str):
        return term
    name, *parts = term
    return f"{name}({written(parts[0])})" if name in ONE else f"({name.join(map(written, parts))})"


def computed(term, x, y):
    if isinstance(term, str):
        return mpmath.mpf({"x": x, "y": y}.get(term, term))
    name, *parts = term
    return (ONE | TWO)[name](*(computed(part, x, y) for part in parts))


@seeded(25)
@given(TERMS, TERMS)
def test_no_verdict_on_a_random_inequality_is_wrong(left, right):
    assume(f"{written(left)}{written(right)}".count("exp") < 3)
    verdict, reason = judged("param x, y\nassume 0 < x < 3", f"{written(left)} <= {written(right)}")

    def excess(x, y):
        with mpmath.workdps(60):
            return computed(left, x, y) - computed(right, x, y)

    if verdict == "holds":
        grid = itertools.product(np.linspace(0.001, 2.999, 12), np.linspace(-7, 7, 15))
        assert all(excess(x, y) < 1e-40 for x, y in grid)
    elif verdict == "fails":
        values = counterexample(reason) if reason.startswith("counterexample") else {}
        x, y = (Fraction(values.get(name, 1)) for name in "xy")
        assert 0 < x < 3
        assert excess(float(x), float(y)) > 0
