"""Carries a system through time, in batches of steps.

A batch is planned, run and judged as a whole. Its steps are accepted up to the first that is too
coarse; all the coarse ones are divided, and the rest of the batch is run again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import ModelError, error
from tdsl.numeric.system import Reals
from tdsl.simulation import mesh
from tdsl.simulation.accuracy import Accuracy
from tdsl.simulation.batch import Batch
from tdsl.simulation.breakpoints import Breakpoints
from tdsl.simulation.causes import Causes, causes_of
from tdsl.simulation.collocation import DEGREE_OF_STAIRS, basis_of
from tdsl.simulation.core import Core
from tdsl.simulation.degree import degree_for
from tdsl.simulation.feeds import Feed
from tdsl.simulation.history import History
from tdsl.simulation.piecewise import RESOLUTION, SHORTEST_STEP, Piecewise
from tdsl.simulation.recall import recalled
from tdsl.simulation.steps import Steps
from tdsl.simulation.switching import Stuck, Switchboard
from tdsl.simulation.windows import Windows

OVERRUN = 1.21
"""The last step ends after the horizon, for the right limit there, but before this multiple."""
DIVERGED = 1e30
_LONGEST_STEP = 0.1
_BATCH = 320
_SLOW_BATCH = 32
_PLANS_BEFORE_DOUBLING = 2
_BATCH_VALUES = 1_000_000
_UNRESOLVED_IN_A_ROW = 200
_STEPS_BEFORE_FORECAST = 20_000


class Stepper:
    """After `run`, `failure` tells why it stopped before the horizon, if it did."""

    _after_first_plan: Breakpoints

    def __init__(self, core: Core, feeds: Sequence[Feed], horizon: float, tolerance: float) -> None:
        self._core, self._feeds, self._horizon = core, feeds, horizon
        self._causes = causes = causes_of(core, feeds, OVERRUN * horizon)
        self._basis = basis = basis_of(degree_for(core, feeds, causes.lattice, tolerance))
        self._steps = steps = Steps(core, basis)
        self._history = History(core, basis)
        self._accuracy = Accuracy(steps, tolerance)
        self._windows = Windows(core, basis)
        self._switchboard = Switchboard(core, basis, horizon) if core.nonlinear else None
        longest = min(horizon * _LONGEST_STEP, self._windows.longest_run / 2)
        if longest / 2 < steps.shortest_delay < longest:  # a step that reads itself costs more
            longest = steps.shortest_delay
        else:  # with few binary digits, all steps of this length are exactly alike
            fraction, exponent = math.frexp(longest)
            longest = math.ldexp(math.floor(fraction * 16), exponent - 4)
        self._longest = self._length = longest
        per_step = max(steps.result_size, len(core.delays) * basis.size**2)
        self._most = max(8, min(_BATCH_VALUES // per_step, steps.most_kept, 4 * _BATCH))
        is_quick = steps.is_dense and not core.nonlinear
        self._wanted, self._least = (_BATCH, _BATCH // 4) if is_quick else (_SLOW_BATCH, 6)
        self._size = min(self._most, _BATCH if is_quick else self._least)
        kept = self._history.width + (core.signals.stop - core.signals.start) * basis.size
        self._step_limit = min(limits.STEPS, limits.STORED_VALUES // kept)
        self._plan = self._marks = np.zeros(0)
        self._signals = [np.zeros((0, core.signals.stop - core.signals.start, basis.size))]
        self._unresolved = self._clean_plans = 0
        self._planned_length = 0.0
        self._checkpoint = 0, 0.0
        self._blurred: list[tuple[float, Reals]] = []
        self.failure: str | None = None

    def run(self, most_steps: float = math.inf) -> Piecewise:
        """The signals' rows. It stops early, with no failure, once it has taken `most_steps`."""
        history = self._history
        is_bounded = most_steps < self._step_limit
        samples = self._horizon / self._core.period if self._core.period else 0
        if samples > self._step_limit and not is_bounded:
            raise self._too_long(f"{samples:.3g} samples")
        try:
            with np.errstate(all="ignore"):
                while not self._is_finished and history.count < most_steps:
                    if not len(self._plan):
                        self._make_plan()
                    self._advance()
                    if not is_bounded:
                        self._forecast()
        except Stuck as stuck:
            self.failure = str(stuck) if history.time < self._horizon else None
        edges = history.edges[: history.count + 1].copy()
        return Piecewise(self._basis, edges, np.concatenate(self._signals))

    @property
    def unresolved_at(self) -> float | None:
        """The first time at which a state moved too fast for the shortest step."""
        scales = self._accuracy.scales[: self._core.order]
        return next((time for time, moved in self._blurred if (moved > 1e-6 * scales).any()), None)

    @cached_property
    def _breakpoints(self) -> Breakpoints:
        return self._after_first_plan.copy()

    @property
    def _is_finished(self) -> bool:
        return self._history.time > self._horizon * (1 + RESOLUTION)

    def _slack(self, times: Reals | float) -> Reals:
        return RESOLUTION * np.maximum(times, 1e-3 * self._horizon)

    def _make_plan(self) -> None:
        self._windows.renew(self._history)
        # An error that is only noise says nothing about longer steps, so now and then try them.
        self._clean_plans += 1
        if self._clean_plans > _PLANS_BEFORE_DOUBLING:
            self._length = min(max(self._length, 2 * self._planned_length), self._longest)
        now, wanted = self._history.time, min(self._wanted, self._most)
        slack = float(self._slack(now))
        length = self._planned_length = max(self._length, 8 * slack)
        span = min(wanted * length, max(self._windows.longest_run, 2 * length))
        limit = min(now + span, OVERRUN * self._horizon)
        if len(self._marks):
            plan, self._marks = self._breakpoints.plan(now, limit, wanted, slack, length)
        else:
            self._after_first_plan, plan, self._marks = recalled(
                self._causes.size, _first_plan, self._causes, limit, wanted, slack, length
            )
        self._plan = plan[: plan.searchsorted(self._horizon * (1 + RESOLUTION), "right") + 1]

    def _advance(self) -> None:
        history, accuracy = self._history, self._accuracy
        ends, later = self._plan[: self._size], self._plan[self._size :]
        self._plan, slack = later, self._slack(ends)
        batch = Batch(self._steps, history, self._feeds, ends, slack)
        batch.run(self._switchboard, accuracy.scales)
        done, rows = len(batch.rows), batch.rows
        excess = accuracy.excess(rows, history.missed(batch.lookups, rows[:, self._core.delayed]))
        rough = coarse = excess > 1
        good = done
        if np.count_nonzero(rough):
            excess = accuracy.excess_beyond_rounding(
                rows, ends[:done], batch.taken[:done], batch.blur
            )
            rough = excess > 1
            coarse = rough & (batch.lengths[:done] > SHORTEST_STEP * slack[:done])
            good = int(coarse.argmax()) if coarse.any() else done
        reached = good if good < done or batch.switch else self._size
        self._size = min(max(self._least, 2 * reached), self._most)
        if good:
            self._accept(batch, good, rough[:good])
            if not self._is_finished:
                self._adapt(batch.lengths[:good], excess[:good])
        if good < done:
            self._clean_plans = 0
            edges = np.concatenate([[history.time], ends[good:done]])
            after_break = np.isin(edges[:-1], self._marks)
            finer = mesh.refined(edges, (excess * coarse)[good:], after_break, self._basis.degree)
            self._plan = np.concatenate([finer, ends[done:], later])
        elif batch.switch:
            self._plan = self._plan[:0]

    def _adapt(self, lengths: Reals, excess: Reals) -> None:
        """Choose the length of the next plan's steps, from a ladder that keeps the maps few."""
        recent = slice(-4, None)
        growth = (2 * excess[recent] + 1e-12) ** (-1 / self._basis.degree)
        growth[excess[recent] < 1e-3] = math.inf if self._basis.degree == DEGREE_OF_STAIRS else 4
        safe = min(float((lengths[recent] * growth).max()), self._longest)
        length = self._longest * 2.0 ** math.floor(math.log2(safe / self._longest))
        was_cut_short = excess[recent].max() < 1e-3 and lengths[recent].max() < self._length
        self._length = max(length, self._length / 2) if was_cut_short else length

    def _accept(self, batch: Batch, count: int, rough: np.typing.NDArray[np.bool_]) -> None:
        history, core = self._history, self._core
        if np.count_nonzero(rough):
            count = self._straighten(batch, count, rough)
        else:
            self._unresolved = 0
        switch = batch.switch if count == len(batch.rows) else None
        kept = batch.cut_at_switch() if switch else count
        self._accuracy.accept(kept, batch.rows[kept - 1] if switch and kept == count else None)
        diverges = self._accuracy.scales.max() > DIVERGED and self._accuracy.scales.max() > (
            bound := DIVERGED * max(1.0, self._accuracy.scales[core.fed].max(initial=0.0))
        )
        if diverges:
            kept = int((abs(batch.rows[:kept]).max(axis=(1, 2)) > bound).argmax())
        self._signals.append(batch.rows[:kept, core.signals].copy())
        history.count += kept
        if diverges:
            raise Stuck(f"the response diverges: it grows past {bound:.0e} after {self._now}")
        if self._switchboard:
            # A relay may answer a jump that had nearly faded with a whole one.
            for step, element in self._switchboard.accept(kept):
                time = float(history.edges[history.count - kept + step])
                self._breakpoints.add(time, core.shaped.start + element, 0)
                self._plan = self._plan[:0]
            if switch:
                order = self._switchboard.throw(switch, history.time)
                self._breakpoints.add(history.time, core.shaped.start + switch.element, order)

    def _straighten(self, batch: Batch, count: int, rough: np.typing.NDArray[np.bool_]) -> int:
        """A step too short to divide holds a jump. It becomes a line, so that it cannot ring."""
        finite = np.isfinite(batch.rows[:count].sum(axis=(1, 2)))
        self._unresolved += int(rough.sum())
        if not finite[0] or self._unresolved > _UNRESOLVED_IN_A_ROW:
            raise Stuck(
                f"the response cannot be followed past {self._now}: it diverges there, "
                "or its equations have no solution"
            )
        count = count if finite.all() else int(finite.argmin())
        for step in np.flatnonzero(rough[:count]).tolist():
            rows = batch.rows[step]
            moved = abs(rows[: self._core.order, -1] - rows[: self._core.order, 0])
            self._blurred.append((float(self._history.edges[self._history.count + step]), moved))
            batch.rewrite(step, rows[:, :1] + (rows[:, -1:] - rows[:, :1]) * self._basis.nodes)
        return count

    @property
    def _now(self) -> str:
        return f"t = {self._history.time:.6g}"

    def _forecast(self) -> None:
        """Refuse a run whose pace has stayed far too slow, without waiting for the limit."""
        count, now = self._history.count, self._history.time
        steps, time = count - self._checkpoint[0], now - self._checkpoint[1]
        if steps >= _STEPS_BEFORE_FORECAST:
            needed = count + (self._horizon - now) * steps / time
            # A fast transient may yet die out, so an early forecast must be far over the limit.
            if needed > self._step_limit * max(1.0, 20 * _STEPS_BEFORE_FORECAST / count):
                raise self._too_long(f"about {needed:.1g} steps")
            self._checkpoint = count, now

    def _too_long(self, needed: str) -> ModelError:
        limit = f"the limit of {limits.STEPS} steps"
        if self._step_limit < limits.STEPS:
            limit = f"the limit of {self._step_limit} steps for a diagram of this size"
        return error(
            f"the simulation up to t = {self._horizon:g} needs {needed}, past {limit}",
            hint="shorten `until`",
        )


def _first_plan(
    causes: Causes, limit: float, most: int, slack: float, longest: float
) -> tuple[Breakpoints, Reals, Reals]:
    breakpoints = Breakpoints(causes)
    return breakpoints, *breakpoints.plan(0.0, limit, most, slack, longest)
