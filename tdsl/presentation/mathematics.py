"""LaTeX formulas as HTML with inline SVG, which needs no font, script or network.

A long formula is set in pieces, so that it wraps and is never clipped.
"""

from __future__ import annotations

import html
import re
import warnings
from collections.abc import Iterator

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

STYLE = """
.math { margin: .9em 0; line-height: 2.2 }
.math svg { fill: currentColor; overflow: visible; max-width: 100%; margin-right: .25em }
.quotient, .matrix { display: inline-table; vertical-align: middle; text-align: center }
.quotient { display: inline-block; max-width: 84% }
.quotient > span { display: block; padding: .1em .3em }
.quotient > span + span { border-top: 1px solid }
.matrix { border: solid; border-width: 0 1.5px; border-radius: .4em; margin: .2em }
.matrix > span { display: table-row }
.matrix > span > span { display: table-cell; padding: .2em .6em; vertical-align: middle }
"""
_EM = 100 / 1.15
"""Font units in an em of the page."""
_LONGEST_PIECE = 150
_SPELLINGS = {
    r"\le": r"\leq",
    r"\ge": r"\geq",
    r"\land": r"\wedge",
    r"\lor": r"\vee",
    r"\lnot": r"\neg",
}
_TOKEN = re.compile(r"\\(?:begin|end)\{bmatrix\}|\\[a-zA-Z]+|\\.|.", re.DOTALL)
_OPENING, _CLOSING = ("{", r"\left", r"\begin{bmatrix}"), ("}", r"\right", r"\end{bmatrix}")
_BREAKS = ("+", "-", "=", "<", ">", r"\leq", r"\geq", r"\wedge", r"\vee", r"\Rightarrow", r"\quad")
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}

Tokens = list[str]


class Typesetter:
    """One for each page: its formulas share the outlines in `definitions`."""

    def __init__(self) -> None:
        self._outlines: dict[str, tuple[int, str]] = {}
        self._font = FontProperties(math_fontfamily="cm")

    def definitions(self) -> str:
        paths = "".join(f'<path id="glyph{k}" d="{d}"/>' for k, d in self._outlines.values())
        unseen = 'width="0" height="0" aria-hidden="true" style="position:absolute"'
        return f"<svg {unseen}><defs>{paths}</defs></svg>"

    def formula(self, latex: str, text: str) -> str:
        """`text` is what a screen reader gets, and what is shown if `latex` cannot be set."""
        tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(latex)]
        try:
            with warnings.catch_warnings(action="ignore"):
                body = self._wrapped(tokens)
        except (ValueError, RecursionError):
            return f"<p><code>{html.escape(text)}</code></p>"
        return f'<div class="math" role="math" aria-label="{html.escape(text)}">{body}</div>'

    def _wrapped(self, tokens: Tokens) -> str:
        if _is_short(tokens):
            return self._svg(tokens)
        return " ".join(self._piece(piece) for piece in _cut(tokens, _BREAKS, keep=True))

    def _piece(self, tokens: Tokens) -> str:
        """A term. Its first long fraction, bracket or matrix is opened."""
        if _is_short(tokens):
            return self._svg(tokens)
        for start, end in _groups(tokens):
            if tokens[start] == r"\begin{bmatrix}":
                rows = (_cut(row, ("&",)) for row in _cut(tokens[start + 1 : end], ("\\\\",)))
                inner = _spans("matrix", [_spans("", list(map(self._wrapped, x))) for x in rows])
            elif tokens[start - 1 : start] == [r"\frac"]:
                middle, end = end, next(b for a, b in _groups(tokens) if a == end + 1)
                halves = tokens[start + 1 : middle], tokens[middle + 2 : end]
                start, inner = start - 1, _spans("quotient", list(map(self._wrapped, halves)))
            elif tokens[start] == r"\left" and end - start > _LONGEST_PIECE / 2:
                inner, end = (
                    self._wrapped(tokens[start + 1 : end] + tokens[end + 1 : end + 2]),
                    end + 1,
                )
            else:
                continue
            return " ".join([self._svg(tokens[:start]), inner, self._piece(tokens[end + 1 :])])
        return " ".join(map(self._svg, _cut(tokens, (r"\,",), keep=True)))

    def _svg(self, tokens: Tokens) -> str:
        large = {a - 1 for a, _ in _groups(tokens)}
        source = "".join(
            r"\dfrac" if x == r"\frac" and k in large else x for k, x in enumerate(tokens)
        )
        if not source.replace(r"\,", "").strip():
            return ""
        formula = f"${source}$"
        placed, outlines, rules = text_to_path.get_glyphs_mathtext(self._font, formula)
        font = FontProperties(size=100, math_fontfamily="cm")
        width, height, depth = text_to_path.get_text_width_height_descent(
            formula, font, ismath=True
        )
        for name, outline in outlines.items():
            self._outlines.setdefault(name, (len(self._outlines), _path_data(Path(*outline))))
        marks = [
            f'<use href="#glyph{self._outlines[name][0]}" '
            f'transform="translate({x:.0f} {y:.0f})scale({k:.3g})"/>'
            for name, x, y, k in placed
        ]
        marks += [f'<path d="{_path_data(Path(*rule))}"/>' for rule in rules]
        return (
            f'<svg viewBox="0 {depth - height:.0f} {width:.0f} {height:.0f}" '
            f'style="width:{width / _EM:.2f}em;vertical-align:{-depth / _EM:.2f}em">'
            f'<g transform="scale(1 -1)">{"".join(marks)}</g></svg>'
        )


def _is_short(tokens: Tokens) -> bool:
    return len(tokens) <= _LONGEST_PIECE and r"\begin{bmatrix}" not in tokens


def _spans(kind: str, parts: list[str]) -> str:
    inside = "".join(part if kind == "matrix" else f"<span>{part}</span>" for part in parts)
    return f'<span class="{kind}">{inside}</span>' if kind else f"<span>{inside}</span>"


def _groups(tokens: Tokens) -> Iterator[tuple[int, int]]:
    """Where each outermost group opens and closes."""
    depth = start = 0
    for place, token in enumerate(tokens):
        if token in _OPENING:
            start, depth = start if depth else place, depth + 1
        elif token in _CLOSING and not (depth := depth - 1):
            yield start, place


def _cut(tokens: Tokens, signs: tuple[str, ...], keep: bool = False) -> list[Tokens]:
    """At those signs outside any group. With `keep`, each starts the next piece."""
    inside = {k for start, end in _groups(tokens) for k in range(start, end + 1)}
    pieces: list[Tokens] = [[]]
    for place, token in enumerate(tokens):
        if token in signs and place not in inside:
            pieces.append([token] * keep)
        else:
            pieces[-1].append(token)
    return pieces


def _path_data(path: Path) -> str:
    return "".join(
        _COMMANDS[code] + " ".join(f"{x:.1f}" for x in points) if code in _COMMANDS else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
