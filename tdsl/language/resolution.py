"""Checks that every name means something and that no definition rests on itself."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from tdsl.language import library, syntax
from tdsl.language.diagnostics import Diagnostic, Faults, Source, did_you_mean
from tdsl.language.program import RESERVED, Namespace, Program, assemble, mentions, namespace_of

CONSTANTS = (*RESERVED, "true", "false", "inf")
TIME = "t"
"""The variable of `step_response`, in a file that calls it and has no `t` of its own."""

_MOST_SUGGESTIONS = 20
_MENDS = {
    "tf": "write `tf(r -> y)` for a closed loop, or a formula in `s` for a block",
    "feedback": "write the loop as equations: `y = P*u` and `u = C*(r - y)`",
    "ln": "the natural logarithm is `log`",
    "t": "time enters through the sources of a scenario, such as `ramp(1)` or `sine(1, w)`",
    "j": "`freq(G, w)` gives G at s = jw",
}


def read_program(source: Source, builtins: Collection[str]) -> Program:
    """Parse, assemble and check a file. `builtins` are the names of the built-in functions."""
    faults = Faults()
    program = assemble(source, faults)
    resolver = _Resolver(program, builtins, faults)
    for statement in program.statements:
        resolver.statement(statement)
    _check_cycles(program.definitions, builtins, faults)
    faults.raise_any()
    return program


def check_expression(
    expression: syntax.Expression, program: Program, builtins: Collection[str], local: Iterable[str]
) -> None:
    faults = Faults()
    _Resolver(program, builtins, faults).visit(expression, frozenset(local))
    faults.raise_any()


def unknown_name(name: syntax.Name, known: Iterable[str], is_call: bool = False) -> Diagnostic:
    known = list(known)
    close = did_you_mean(name.text, known)
    if name.text[-1] in "sz" and name.text[:-1] in known and not is_call:
        close = f"did you mean `{name.text[:-1]}*{name.text[-1]}`?"
    declare = f"declare it with `param {name.text} = ...`, `block` or `input`, or give an equation"
    hint = _MENDS.get(name.text) or close or (None if is_call else declare)
    return Diagnostic(f"unknown {'function' if is_call else 'name'} `{name.text}`", name.span, hint)


def exponential_mend(node: syntax.Power) -> str | None:
    if isinstance(node.base, syntax.Name) and node.base.text == "e":
        return f"write `exp({node.exponent.span.text})`"
    return None


@dataclass
class _Resolver:
    program: Program
    builtins: Collection[str]
    faults: Faults

    def statement(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Template():
                body = namespace_of(statement.body)
                local = frozenset([*body, *(formal.name.text for formal in statement.formals)])
                for inner in (*statement.formals, *statement.body):
                    self.visit(inner, local)
                _check_cycles(body, self.builtins, self.faults)
            case syntax.Scenario():
                self._scenario(statement)
            case syntax.Tune():
                self._tune(statement)
            case syntax.Output():
                for name in statement.names:
                    self._expect(name, (syntax.Equation, syntax.Input), "a signal")
            case _:
                self.visit(statement, frozenset())

    def _scenario(self, scenario: syntax.Scenario) -> None:
        local = frozenset(self.program.scenarios[scenario.name.text].definitions)
        for inner in scenario.body:
            self.visit(inner, local)
            if isinstance(inner, syntax.Equation):
                if len(inner.targets) > 1:
                    self.faults.add("a scenario sets one name at a time", inner.span)
                settable = (syntax.Input, syntax.Param, syntax.Block)
                self._expect(inner.targets[0], settable, "an input, a parameter or a block")

    def _tune(self, tune: syntax.Tune) -> None:
        for name in tune.params:
            self._expect(name, (syntax.Param,), "a parameter")
        # A method brings goal functions of its own, and checks the calls itself.
        parts = (*tune.method.arguments, *tune.method.keywords, *tune.goals)
        called = frozenset(name for part in parts for name in _called(part))
        for part in parts:
            self.visit(part, called)

    def _expect(self, name: syntax.Name, kinds: tuple[type, ...], what: str) -> None:
        found = self.program.find(name)
        if not isinstance(found, kinds):
            fitting = [n for n, d in self.program.definitions.items() if isinstance(d, kinds)]
            hint = did_you_mean(name.text, fitting)
            if found is None:
                self.faults.add(f"unknown name `{name.text}`: {what} is needed", name.span, hint)
            else:
                hint = hint or f"it is defined at {found.span}"
                self.faults.add(f"`{name.text}` is not {what}", name.span, hint)

    def visit(self, node: syntax.Node, local: frozenset[str]) -> None:
        match node:
            case syntax.Name():
                self._name(node, local, is_call=False)
            case syntax.Call():
                self._name(node.function, local, is_call=True)
                for argument in (*node.arguments, *node.keywords):
                    self.visit(argument, local)
            case syntax.ForEach():
                self.visit(node.domain, local)
                self.visit(node.body, local | {node.variable.text})
            case syntax.Field(base=syntax.Name() as base) if base.text in self.program.scenarios:
                measures = self.program.scenarios[base.text].measures
                if node.name.text not in measures and not self._knows(base, local):
                    message = f"the scenario `{base.text}` has no measure `{node.name.text}`"
                    self.faults.add(message, node.name.span, did_you_mean(node.name.text, measures))
            case syntax.Field():
                self.visit(node.base, local)
            case syntax.Power(base=syntax.Name(text="e") as base) if not self._knows(base, local):
                self.faults.add("unknown name `e`", base.span, exponential_mend(node))
            case syntax.Equation():
                self.visit(node.value, local)
            case _:
                own = getattr(node, "name", None)
                for child in node.children():
                    if child is not own:
                        self.visit(child, local)

    def _knows(self, name: syntax.Name, local: frozenset[str]) -> bool:
        text, source = name.text, name.span.source
        return (
            text in local
            or text in CONSTANTS
            or self.program.find(name) is not None
            or text in self.builtins
            or (text == TIME and "step_response" in source.text)
            or library.find(text, source) is not None
        )

    def _name(self, name: syntax.Name, local: frozenset[str], is_call: bool) -> None:
        if self._knows(name, local):
            return
        known = [*local, *self.program.definitions]
        if is_call:
            known += [*self.builtins, *library.public_names()]
        if len(self.faults.found) >= _MOST_SUGGESTIONS:
            known = []
        self.faults.found.append(unknown_name(name, known, is_call))


def _called(node: syntax.Node) -> Iterable[str]:
    if isinstance(node, syntax.Call):
        yield node.function.text
    for child in node.children():
        yield from _called(child)


def _check_cycles(definitions: Namespace, builtins: Collection[str], faults: Faults) -> None:
    """Signals may feed back, and a rule may call itself; no other definition may loop."""
    values = {
        name: found
        for name, found in definitions.items()
        if isinstance(found, syntax.Definition) and not isinstance(found, syntax.Template)
    }
    needs = {}
    for name, found in values.items():
        skipped = {called for called in _called(found) if called in builtins}
        needs[name] = [
            n.text for n in mentions(found) if n.text in values and n.text not in skipped
        ]
    for _ in range(_MOST_SUGGESTIONS):
        try:
            graphlib.TopologicalSorter(needs).prepare()
        except graphlib.CycleError as found_cycle:
            circle = found_cycle.args[1][::-1]
            faults.add(
                f"circular definition: {' -> '.join(circle)}",
                values[circle[0]].name.span,
                "only signal equations may form a loop",
            )
            needs.update({name: [] for name in circle})
        else:
            return
