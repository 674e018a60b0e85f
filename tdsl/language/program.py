"""A file with all that it uses: its statements sorted by kind, each name defined once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias, TypeVar

from tdsl import limits
from tdsl.language import syntax
from tdsl.language.diagnostics import Diagnostic, Faults, Source, did_you_mean, error
from tdsl.language.parser import parse_file
from tdsl.language.reading import read_source

Defining: TypeAlias = syntax.Definition | syntax.Equation
Namespace: TypeAlias = Mapping[str, Defining]
Kind = TypeVar("Kind", bound=syntax.Statement)

RESERVED = ("s", "z", "pi")

_SHARED = (syntax.Param, syntax.Let, syntax.Block, syntax.Template, syntax.Assume, syntax.Sample)
_ALLOWED: dict[type[syntax.Statement], tuple[type[syntax.Statement], ...]] = {
    syntax.Rule: (syntax.Let, syntax.Block, syntax.Assume),
    syntax.Diagram: (syntax.Let, syntax.Block, syntax.Assume, syntax.Equation),
    syntax.Scenario: (syntax.Equation, syntax.Until, syntax.Let, syntax.Measure, syntax.Claim),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario with all that it inherits. `settings` are its drives and overrides."""

    name: syntax.Name
    settings: Mapping[str, syntax.Equation]
    until: syntax.Until | None
    definitions: Namespace
    checks: tuple[syntax.Claim, ...]

    @property
    def measures(self) -> list[str]:
        return [name for name, d in self.definitions.items() if isinstance(d, syntax.Measure)]


@dataclass(frozen=True, eq=False)
class Program:
    """`statements` has those that `use` brings in first. `visible` is what each file can name."""

    source: Source
    statements: tuple[syntax.Statement, ...]
    visible: Mapping[Source, Namespace]
    scenarios: Mapping[str, Scenario]

    @cached_property
    def definitions(self) -> Namespace:
        return self.visible[self.source]

    def all(self, kind: type[Kind]) -> list[Kind]:
        if kind not in self._by_kind:
            self._by_kind[kind] = [found for found in self.statements if isinstance(found, kind)]
        return self._by_kind[kind]  # type: ignore[return-value]

    @cached_property
    def _by_kind(self) -> dict[type, Sequence[syntax.Statement]]:
        return {}

    @cached_property
    def params(self) -> dict[str, syntax.Param]:
        return {param.name.text: param for param in self.all(syntax.Param)}

    @cached_property
    def tuned(self) -> frozenset[str]:
        return frozenset(name.text for tune in self.all(syntax.Tune) for name in tune.params)

    def find(self, name: syntax.Name) -> Defining | None:
        """The top-level definition that this name means in the file where it stands."""
        source = name.span.source
        if source.is_library:
            return None
        return self.visible.get(source, self.definitions).get(name.text)


def names_given(statement: syntax.Statement) -> tuple[syntax.Name, ...]:
    if isinstance(statement, syntax.Equation):
        return statement.targets
    return (statement.name,) if isinstance(statement, syntax.Definition) else ()


def namespace_of(statements: Iterable[syntax.Statement]) -> dict[str, Defining]:
    return {
        name.text: statement
        for statement in statements
        if isinstance(statement, syntax.Definition | syntax.Equation)
        for name in names_given(statement)
    }


def mentions(node: syntax.Node) -> Iterator[syntax.Name]:
    """The names that an expression looks up: not its fields, keywords or loop variables."""
    if isinstance(node, syntax.Name):
        yield node
    elif isinstance(node, syntax.ForEach):
        yield from mentions(node.domain)
        yield from (name for name in mentions(node.body) if name.text != node.variable.text)
    elif isinstance(node, syntax.Field):
        yield from mentions(node.base)
    else:
        own = getattr(node, "name", None)
        for child in node.children():
            if child is not own:
                yield from mentions(child)


def assemble(source: Source, faults: Faults) -> Program:
    """Parse the file and those it uses. Faults that leave a usable program go to `faults`."""
    loader = _Loader(faults)
    start = (source.folder / Path(source.name).name).resolve()
    statements = loader.load(source, (start,))
    scenarios = _scenarios([s for s in statements if isinstance(s, syntax.Scenario)], faults)
    periods = {s.period.span.text: s for s in statements if isinstance(s, syntax.Sample)}
    _check_single(list(periods.values()), "sample", faults)
    _check_claim_names(statements, faults)
    return Program(source, tuple(statements), loader.visible, scenarios)


class _Loader:
    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.visible: dict[Source, Namespace] = {}
        self._shared: dict[Path, list[syntax.Statement]] = {}

    def load(self, source: Source, chain: tuple[Path, ...]) -> list[syntax.Statement]:
        own = parse_file(source).statements
        used: list[syntax.Statement] = []
        unusable = Faults()
        for statement in own:
            _check_placement(statement, self.faults)
            if isinstance(statement, syntax.Use):
                with unusable.collecting(statement.path.span):
                    used += self._used(source.folder / statement.path.value, chain)
        unusable.raise_any()
        statements = [*dict.fromkeys(used), *own]
        _check_distinct((name for s in statements for name in names_given(s)), self.faults)
        self.visible[source] = namespace_of(statements)
        return statements

    def _used(self, path: Path, chain: tuple[Path, ...]) -> list[syntax.Statement]:
        source = read_source(path)
        place = path.resolve()
        if place in chain:
            circle = " -> ".join(p.name for p in (*chain[chain.index(place) :], place))
            raise error(f"these files use each other in a cycle: {circle}", hint="drop one `use`")
        if len(chain) > limits.CALL_DEPTH:
            raise error(f"`use` is nested past the limit of {limits.CALL_DEPTH} files")
        if place not in self._shared:
            self._shared[place] = _shareable(self.load(source, (*chain, place)))
        return self._shared[place]


def _shareable(statements: list[syntax.Statement]) -> list[syntax.Statement]:
    """What `use` takes: no signals or questions, and no shorthand built on them."""
    kept: list[syntax.Statement] = [s for s in statements if isinstance(s, _SHARED)]
    left = set(namespace_of(s for s in statements if not isinstance(s, _SHARED)))
    while dependent := [
        s for s in kept if isinstance(s, syntax.Let) and any(n.text in left for n in mentions(s))
    ]:
        left.update(s.name.text for s in dependent)
        kept = [s for s in kept if s not in dependent]
    return kept


def _opening_word(statement: syntax.Statement) -> str:
    if isinstance(statement, syntax.Claim):
        return f"`{statement.kind}`"
    if isinstance(statement, syntax.Equation):
        return "a signal equation"
    return f"`{type(statement).__name__.lower()}`"


def _check_placement(statement: syntax.Statement, faults: Faults) -> None:
    if isinstance(statement, syntax.Until):
        faults.add("`until` belongs in a scenario", statement.span, "scenario name { until ... }")
    if not isinstance(statement, syntax.Template | syntax.Scenario):
        return
    for inner in statement.body:
        is_proof = isinstance(inner, syntax.Claim) and inner.kind != "check"
        if is_proof or not isinstance(inner, _ALLOWED[type(statement)]):
            is_equation = isinstance(inner, syntax.Equation)
            faults.add(
                f"{_opening_word(inner)} cannot stand inside a {type(statement).__name__.lower()}",
                inner.span,
                "a field of a rule starts with `let`"
                if is_equation
                else "move it to the top level",
            )
    if isinstance(statement, syntax.Template):
        local = [name for inner in statement.body for name in names_given(inner)]
        _check_distinct([*(formal.name for formal in statement.formals), *local], faults)
    if isinstance(statement, syntax.Diagram):
        defined = namespace_of(statement.body)
        for result in statement.results:
            if result.text not in defined:
                faults.add(
                    f"the diagram `{statement.name.text}` never defines its result `{result.text}`",
                    result.span,
                    f"add an equation `{result.text} = ...`",
                )


def _check_distinct(names: Iterable[syntax.Name], faults: Faults, what: str = "") -> None:
    first: dict[str, syntax.Name] = {}
    for name in names:
        if name.text in RESERVED and not what:
            faults.add(f"`{name.text}` is reserved", name.span, "choose another name")
        elif (earlier := first.setdefault(name.text, name)) is not name:
            faults.found.append(
                Diagnostic(
                    f"{what}`{name.text}` is defined twice",
                    name.span,
                    "rename or remove one of them",
                    (f"it is first defined at {earlier.span}",),
                )
            )


def _check_single(statements: Sequence[syntax.Statement], word: str, faults: Faults) -> None:
    for extra in statements[1:]:
        faults.add(f"`{word}` is already given at {statements[0].span}", extra.span, "keep one")


def _check_claim_names(statements: Iterable[syntax.Statement], faults: Faults) -> None:
    names = [s.name for s in statements if isinstance(s, syntax.Claim) and s.name]
    _check_distinct(names, faults, "the claim ")


def _scenarios(written: list[syntax.Scenario], faults: Faults) -> dict[str, Scenario]:
    _check_distinct((scenario.name for scenario in written), faults, "the scenario ")
    by_name = {scenario.name.text: scenario for scenario in written}
    for scenario in written:
        body = scenario.body
        settings = [name for s in body if isinstance(s, syntax.Equation) for name in s.targets]
        _check_distinct(settings, faults, "in this scenario, ")
        definitions = [s.name for s in body if isinstance(s, syntax.Definition)]
        _check_distinct(definitions, faults, "in this scenario, ")
        _check_single([s for s in body if isinstance(s, syntax.Until)], "until", faults)
        _check_claim_names(body, faults)
        if scenario.parent and scenario.parent.text not in by_name:
            parent = scenario.parent
            hint = did_you_mean(parent.text, by_name)
            faults.add(f"there is no scenario `{parent.text}`", parent.span, hint)
    return {name: _merged(_ancestry(found, by_name, faults)) for name, found in by_name.items()}


def _ancestry(
    scenario: syntax.Scenario, by_name: Mapping[str, syntax.Scenario], faults: Faults
) -> list[syntax.Scenario]:
    line = {scenario: None}
    current = scenario
    while current.parent and current.parent.text in by_name:
        parent = by_name[current.parent.text]
        if parent is scenario:
            circle = " -> ".join(s.name.text for s in (*line, scenario))
            faults.add(f"circular `extends`: {circle}", scenario.name.span, "drop one `extends`")
        elif len(line) > limits.CALL_DEPTH:
            message = f"`extends` is nested past the limit of {limits.CALL_DEPTH}"
            raise error(message, scenario.name.span)
        if parent in line:
            break
        line[parent] = None
        current = parent
    return list(line)


def _merged(line: list[syntax.Scenario]) -> Scenario:
    """A later statement replaces an inherited one of the same name."""
    body = [statement for scenario in reversed(line) for statement in scenario.body]
    horizons = [s for s in body if isinstance(s, syntax.Until)]
    checks = {s.name.text if s.name else s: s for s in body if isinstance(s, syntax.Claim)}
    return Scenario(
        name=line[0].name,
        settings={n.text: s for s in body if isinstance(s, syntax.Equation) for n in s.targets},
        until=horizons[-1] if horizons else None,
        definitions=namespace_of(s for s in body if isinstance(s, syntax.Definition)),
        checks=tuple(checks.values()),
    )
