"""A model, read from a file or a text."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdsl.api.answers import answer, pass_on
from tdsl.api.result import Result
from tdsl.api.run import Run
from tdsl.diagram import kinds
from tdsl.diagram.graph import to_networkx
from tdsl.files import write_whole
from tdsl.language.diagnostics import ModelError
from tdsl.language.reading import source_from_text
from tdsl.running import runner
from tdsl.running.guard import deep_stack
from tdsl.running.plain import param_values
from tdsl.running.study import Study
from tdsl.tuning.failure import TuningFailed

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from tdsl.api.sweep import Sweep


def load(path: str | os.PathLike[str]) -> Model:
    """Read a `.tds` file. Input that cannot be used raises ModelError."""
    return Model(Study.read(os.fspath(path)))


def loads(text: str, folder: str | os.PathLike[str] = ".") -> Model:
    """Read a model from a text. The files that it names are looked up in `folder`."""
    return Model(Study.of(source_from_text(text, folder=Path(folder))))


class Model:
    """Immutable: `with_params` gives a new model. Tuning is done once, when first needed."""

    __slots__ = ("_study",)

    def __init__(self, study: Study) -> None:
        self._study = study

    def _deep(self) -> Any:
        return deep_stack(self._study.program.source)

    @property
    def params(self) -> dict[str, Any]:
        """The value of each parameter, tuned ones too; None where it has none."""
        with self._deep():
            return param_values(self._study.nominal.parameters())

    @property
    def scenarios(self) -> list[str]:
        return list(self._study.program.scenarios)

    @property
    def graph(self) -> nx.MultiDiGraph:
        """The block diagram. A node has a `kind`, a `name`, a `size` and its place in the file."""
        with self._deep():
            return to_networkx(self._study.diagram)

    def with_params(self, /, **values: Any) -> Model:
        """The model with other nominal values. `lambda_=2` sets `lambda`."""
        params = self._study.program.params
        named = {
            k[:-1] if k not in params and k[:-1] + "_" == k else k: v for k, v in values.items()
        }
        tuned = self._study.program.tuned
        pass_on(
            f"`{name}` is tuned, so this value is only a start" for name in named if name in tuned
        )
        with self._deep():
            return Model(self._study.with_params(named))

    def evaluate(self, expression: str, scenario: str | None = None) -> Any:
        """The value of an expression: a number, a list, a bool, a sympy formula, or None where it
        is undefined or undecided."""
        study = self._study
        with self._deep():
            evaluation = study.nominal if scenario is None else study.scenario(scenario)
        return answer(study, evaluation, expression)

    def simulate(
        self, scenario: str | None = None, times: ArrayLike | None = None, tolerance: float = 1e-9
    ) -> Run:
        """Simulate a scenario, which needs no name if it is the only one."""
        with self._deep():
            return Run(self._study, self._study.scenario_name(scenario), times, tolerance)

    def tf(self, source: str, target: str, numeric: bool = False) -> Any:
        """The closed loop from an input to a signal, in sympy. Parameters are symbols, or with
        `numeric` take their values."""
        from tdsl.running.formulas import closed_loop
        from tdsl.symbolic.convert import to_sympy
        from tdsl.symbolic.printing import tidy

        with self._deep():
            value = closed_loop(self._study, source, target, numeric)
            return to_sympy(tidy(kinds.transfer(value, None), numeric))

    def run(self, scenario: str | None = None) -> Result:
        """All that the file asks, as `tdsl run` does it."""
        with self._deep():
            return Result(self._study.program, runner.run(self._study, scenario))

    def analyze(self, at: str | None = None, scenario: str | None = None) -> dict[str, Any]:
        """The verdict, roots and margins, as `tdsl analyze --json` gives them."""
        from tdsl.running.inspection import inspect

        with self._deep():
            return inspect(self._study, at, scenario).to_json()

    def draw(self, expand: bool = False) -> Figure:
        """The block diagram. `expand` opens the boxes of reusable diagrams."""
        from tdsl.presentation.drawing.ink import diagram_figure

        with self._deep():
            return diagram_figure(self._study.diagram, expand)

    def plot(
        self,
        kind: str = "response",
        at: str | Sequence[str] = (),
        scenarios: str | Sequence[str] = (),
        ranges: Mapping[str, Any] | None = None,
    ) -> Figure:
        """One of the plots of `tdsl plot`. A region takes `ranges={"kp": (0, 3), "ki": (0, 1)}`."""
        from tdsl.presentation.plots import plot

        cuts, cases = ([x] if isinstance(x, str) else x for x in (at, scenarios))
        with self._deep():
            return plot(self._study, kind, cuts, cases, ranges or {})

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the page of `tdsl report`."""
        from tdsl.presentation.report import report_html

        with self._deep():
            self._study.refuse_to_overwrite(Path(path))
            return write_whole(path, report_html(self._study, runner.run(self._study)))

    def sweep(
        self,
        vary: Mapping[str, Any] | None = None,
        *,
        random: Mapping[str, Any] | None = None,
        samples: int | None = None,
        seed: int = 0,
        scenario: str | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        file: str | os.PathLike[str] | None = None,
        resume: bool = False,
    ) -> Sweep:
        """One row for each variant, as `tdsl sweep` finds them.

        `vary` lists values, as in `{"L": [80, 90]}`. `random` gives ranges to draw from, as in
        `{"K": "5.6+-20%"}` or `{"K": (4, 7)}`.
        """
        from tdsl.api.sweep import Sweep
        from tdsl.sweeping.sweep import Sweeper
        from tdsl.sweeping.variants import variants_of

        with self._deep():
            variants = variants_of(self._study, vary or {}, random or {}, samples, seed)
            sweeper = Sweeper(self._study, variants, scenario)
            path = None if file is None else Path(file)
            return Sweep(sweeper, sweeper.run(jobs, scheduler, path, resume))

    def export(
        self,
        path: str | os.PathLike[str],
        inputs: Sequence[str],
        outputs: Sequence[str],
        period: float | None = None,
    ) -> list[Path]:
        """Write the part between those signals as a C file and its header."""
        from tdsl.export.controller import export_c

        ports = [
            x.replace(",", " ").split() if isinstance(x, str) else x for x in (inputs, outputs)
        ]
        with self._deep():
            written, warnings = export_c(
                self._study.nominal, ports[0], ports[1], Path(path), period
            )
        pass_on(warnings)
        return written

    def to_control(self, block: str, pade: int | None = None, keep_delay: bool = False) -> Any:
        """A block, or any transfer function such as `"tf(r -> y)"`, for python-control.

        A delay needs an order as `pade`, or `keep_delay`, which gives `(system, delay)`.
        """
        return self._converted(block, "control", pade, keep_delay)

    def to_scipy(self, block: str, pade: int | None = None, keep_delay: bool = False) -> Any:
        """As `to_control`, for scipy.signal."""
        return self._converted(block, "scipy", pade, keep_delay)

    def _converted(self, block: str, library: str, pade: int | None, keep_delay: bool) -> Any:
        from tdsl.export.interop import converted

        with self._deep():
            evaluation, formula = self._study.nominal, self._study.formula(block)
            value = kinds.transfer(evaluation.evaluate(formula), formula.span)
            period = None if evaluation.period is None else kinds.real(evaluation.period, None)
            return converted(value, period, library, pade, keep_delay)

    def _repr_svg_(self) -> str | None:
        from tdsl.presentation.figures import rendered

        with suppress(ModelError, TuningFailed):
            return rendered(self.draw(), "svg").decode()
        return None

    def __repr__(self) -> str:
        program = self._study.program
        scenarios = f", scenarios {', '.join(program.scenarios)}" if program.scenarios else ""
        return f"<Model {program.source.name}{scenarios}>"
