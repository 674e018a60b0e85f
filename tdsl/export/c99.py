"""A recursion as C99. No text of the user's reaches the code but as a plain identifier."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

from tdsl.diagram.graph import Diagram
from tdsl.export.recursion import Line, Recursion, Switch
from tdsl.numeric.system import Reals

_LISTED_TAPS = 4
_FORMULAS = {
    "sat": "fmin(fmax({0}, {1}), {2})",
    "deadzone": "{0} - fmin(fmax({0}, -{1}), {1})",
    "quantize": "{1} * round({0} / {1})",
    "rate_limit": "fmin(fmax({0}, {last} - {1} * {period}), {last} + {1} * {period})",
    "relay": "{0} > {2} ? {1} : {0} < -{2} ? -{1} : {last}",
    "power": "pow({0}, {1})",
    "abs": "fabs({0})",
    "min": "fmin({0}, {1})",
    "max": "fmax({0}, {1})",
    "product": "{0} * {1}",
    "quotient": "{0} / {1}",
} | {name: name + "({0})" for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")}


def identifier(name: str) -> str:
    def spelled(letter: re.Match[str]) -> str:
        words = unicodedata.name(letter[0], "").lower().split()
        return words[-1].replace("-", "_") if letter[0].isalpha() and words else "_"

    return re.sub(r"[^A-Za-z0-9_]", spelled, name)


def _comment(text: str) -> str:
    plain = re.sub(r"[^ -~]|[?\\]|\*(?=/)|(?<=/)\*", "_", text)
    return "/* " + "\n   ".join(textwrap.wrap(plain, 94)) + " */"


def _number(value: float) -> str:
    text = "HUGE_VAL" if math.isinf(value) else repr(abs(float(value)))
    return f"(-{text})" if value < 0 else text


def _weighted(weights: Iterable[float], names: Iterable[str]) -> str:
    terms = [
        ("- " if weight < 0 else "+ ")
        + (name if abs(weight) == 1 else f"{_number(abs(weight))}*{name}")
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    lines = (" ".join(terms[k : k + 2]) for k in range(0, len(terms), 2))
    return "\n        ".join(lines).removeprefix("+ ") or "0.0"


class Writer:
    """`prefix` starts each public name; `part` gives the inputs and outputs."""

    def __init__(self, recursion: Recursion, part: Diagram, prefix: str, origin: str) -> None:
        self.recursion, self.part, self.prefix = recursion, part, prefix
        self.banner = _comment(
            f"Written by tdsl from {origin}. Export it again rather than edit it."
        )
        self.ports: dict[str, str] = {}
        for side, names in (("in", part.inputs), ("out", part.outputs)):
            for name in names:
                port = f"{side}_{identifier(name)}"
                while port in self.ports.values():
                    port += "_"
                self.ports[name] = port
        self.known = [f"state->x[{k}]" for k in range(recursion.states)]
        self.known += [f"m[{k}]" for k in range(recursion.memories)]
        self.known += [entry for name in part.inputs for entry in self._entries(name)]
        self.known += ["1.0"] * (recursion.next_states.shape[1] - len(self.known))
        self.remembering = [
            s for s in recursion.switches if "{last}" in _FORMULAS[s.element.function]
        ]

    def _entries(self, name: str) -> list[str]:
        port, size = self.ports[name], self.part.size(name)
        if size > 1:
            return [f"{port}[{k}]" for k in range(size)]
        return [port if name in self.part.inputs else f"*{port}"]

    def _step_head(self) -> str:
        formals = [f"{self.prefix}_state *state"]
        for name, port in self.ports.items():
            size, is_input = self.part.size(name), name in self.part.inputs
            vector = f"{'const ' * is_input}double {port}[{size}]"
            formals.append(vector if size > 1 else f"double {self._entries(name)[0]}")
        return f"void {self.prefix}_step({', '.join(formals)})"

    def header(self) -> str:
        recursion, prefix, upper = self.recursion, self.prefix, self.prefix.upper()
        members = [f"double x[{recursion.states}];"] if recursion.states else []
        members += [f"double last[{len(self.remembering)}];"] if self.remembering else []
        for k, line in enumerate(recursion.lines):
            members.append(f"double line{k}[{max(line.taps)}]; {_comment(line.name[:60])}")
            members.append(f"unsigned long oldest{k};")
        body = "\n".join(f"    {member}" for member in members or ["char unused;"])
        return f"""\
{self.banner}
#ifndef TDSL_{upper}_H
#define TDSL_{upper}_H

#ifdef __cplusplus
extern "C" {{
#endif

/* The time between two calls of {prefix}_step, in the model's unit. */
#define {upper}_PERIOD {_number(recursion.period)}

typedef struct {{
{body}
}} {prefix}_state;

/* Puts the controller at rest. Call it before the first step. */
void {prefix}_init({prefix}_state *state);

/* Takes the inputs at one sample instant, and gives the outputs to hold until the next. */
{self._step_head()};

#ifdef __cplusplus
}}
#endif

#endif
"""

    def source(self, header_name: str) -> str:
        prefix, lines = self.prefix, self.recursion.lines
        tables = "".join(_table(k, x) for k, x in enumerate(lines) if len(x.taps) > _LISTED_TAPS)
        starts = "".join(
            f"    state->last[{k}] = {_number(switch.element.settings[0])};\n"
            for k, switch in enumerate(self.remembering)
            if switch.element.function == "relay"
        )
        body = "\n".join(f"    {line}" if line else "" for line in self._step())
        return f"""\
{self.banner}
#include "{header_name}"

#include <math.h>
#include <string.h>

{tables}void {prefix}_init({prefix}_state *state)
{{
    memset(state, 0, sizeof *state);
{starts}}}

{self._step_head()}
{{
{body}
}}
"""

    def _sum(self, row: Reals) -> str:
        return _weighted(row.tolist(), self.known)

    def _step(self) -> Iterator[str]:
        recursion, part = self.recursion, self.part
        results = [entry for name in part.outputs for entry in self._entries(name)]
        rows = [row for name in part.outputs for row in recursion.signals[name]]
        sizes = {"m": recursion.memories, "next": recursion.states, "result": len(results)}
        yield from (f"double {name}[{size}] = {{0.0}};" for name, size in sizes.items() if size)
        maybe_unread = [
            "state",
            *["m"] * bool(recursion.memories),
            *map(self.ports.get, part.inputs),
        ]
        yield " ".join(f"(void){name};" for name in maybe_unread)
        yield ""
        for k, line in enumerate(recursion.lines):
            yield from _read(k, line)
        for switch in recursion.switches:
            yield from self._switch(switch)
        yield from (f"result[{k}] = {self._sum(row)};" for k, row in enumerate(rows))
        yield from (f"next[{k}] = {self._sum(x)};" for k, x in enumerate(recursion.next_states))
        for k, line in enumerate(recursion.lines):
            yield f"state->line{k}[state->oldest{k}] = {self._sum(line.stored)};"
            yield f"state->oldest{k} = (state->oldest{k} + 1) % {max(line.taps)}ul;"
        yield ""
        if recursion.states:
            yield "memcpy(state->x, next, sizeof next);"
        yield from (f"{entry} = result[{k}];" for k, entry in enumerate(results))

    def _switch(self, switch: Switch) -> Iterator[str]:
        element, slot = switch.element, switch.slot
        names = [f"v{slot}_{k}" for k in range(len(switch.arguments))]
        for name, row in zip(names, switch.arguments, strict=True):
            yield f"const double {name} = {self._sum(row)};"
        last = (
            f"state->last[{self.remembering.index(switch)}]" if switch in self.remembering else ""
        )
        period, settings = _number(self.recursion.period), map(_number, element.settings)
        formula = _FORMULAS[element.function].format(*names, *settings, last=last, period=period)
        yield f"m[{slot}] = {formula};"
        if last:
            yield f"{last} = m[{slot}];"


def _table(number: int, line: Line) -> str:
    weights = (repr(line.taps.get(age, 0.0)) for age in range(max(line.taps), 0, -1))
    body = textwrap.fill(
        ", ".join(weights),
        100,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    comment = f"/* The weights of line{number}, oldest first. */"
    return f"{comment}\nstatic const double weights{number}[] = {{\n{body}\n}};\n\n"


def _read(number: int, line: Line) -> Iterator[str]:
    length = max(line.taps)

    def past(offset: object) -> str:
        return f"state->line{number}[(state->oldest{number} + {offset}) % {length}ul]"

    if len(line.taps) > _LISTED_TAPS:
        yield f"for (unsigned long k = 0; k < {length}ul; ++k)"
        yield f"    m[{line.slot}] += weights{number}[k]*{past('k')};"
    else:
        names = (past(f"{length - age}ul") for age in line.taps)
        yield f"m[{line.slot}] = {_weighted(line.taps.values(), names)};"
