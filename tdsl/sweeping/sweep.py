"""A sweep from start to end."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from tdsl.diagram.values import Transfer
from tdsl.functions.time import response_of
from tdsl.language.diagnostics import CannotTell, ModelError, error
from tdsl.running.overrides import moved_together
from tdsl.running.study import Study
from tdsl.simulation.response import Response
from tdsl.sweeping import workers
from tdsl.sweeping.journal import Journal
from tdsl.sweeping.rows import Finished, Job, traces_of
from tdsl.sweeping.tally import Tally
from tdsl.sweeping.variants import Variants
from tdsl.tuning.progress import progress

_ENVELOPE_POINTS = 601


class Sweeper:
    """Tuning is done once, here. `nominal` holds the traces that the envelope is drawn around."""

    def __init__(self, study: Study, variants: Variants, scenario: str | None = None) -> None:
        self.variants = variants
        self.warnings = moved_together(study.program, variants.names)
        tuned = Study(study.program, study.nominal.values, is_tuned=True)
        names = [study.scenario_name(scenario)] if scenario else list(study.program.scenarios)
        nominal = _responses(tuned, {}, names)
        timed = nominal or _responses(tuned, variants.values(1), names)
        times = {k: np.linspace(0, found.until, _ENVELOPE_POINTS) for k, found in timed.items()}
        self.job = Job(tuned, variants.names, scenario, times)
        self.nominal = traces_of(nominal, times)
        self.tally = Tally(self.job)
        self.resumed = 0

    def run(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        file: Path | None = None,
        resume: bool = False,
    ) -> Generator[Finished, None, None]:
        """Each variant as it finishes, after those that `file` already holds."""
        if jobs is not None and jobs < 1:
            raise error("the number of jobs must be 1 or more")
        if resume and file is None:
            raise error("there is no file to resume from", hint="name the CSV file of the sweep")
        if file is not None and file.exists() and not file.is_file():
            raise error(
                f"`{file}` is not a file that rows can be added to", hint="name a .csv file"
            )
        if file is not None:
            self.job.study.refuse_to_overwrite(file)
        count = self.variants.count
        journal = Journal(file, self.job, self.variants) if file else None
        done = bytearray(count + 1 if resume else 0)
        for finished in journal.earlier() if journal and resume else ():
            if not done[finished.number]:
                done[finished.number] = True
                self.resumed += 1
                self.tally.add(finished)
                yield finished
        numbers = (n for n in range(1, count + 1) if not (resume and done[n]))
        left = count - self.resumed
        with progress("sweep", count) as show:
            for finished in workers.finished(
                self.job, self.variants, numbers, left, jobs, scheduler
            ):
                if journal:
                    journal.add(finished.row)
                self.tally.add(finished)
                so_far = self.tally.counts["variants"]
                show(so_far, f"{so_far} of {count}")
                yield finished
        if journal:
            journal.sort()


def _responses(
    study: Study, values: Mapping[str, Transfer], names: list[str]
) -> dict[str, Response]:
    """Those that can be had: a parameter may have no value outside the sweep."""
    responses = {}
    for name in names:
        with suppress(ModelError, CannotTell):
            evaluation = study.overridden(values).scenario(name)
            if evaluation.until or evaluation.drives():
                responses[name] = response_of(evaluation)
    return responses
