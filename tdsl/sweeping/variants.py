"""Which parameter values a sweep tries. Any one variant is made from its number alone."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from tdsl import limits
from tdsl.diagram import kinds
from tdsl.diagram.values import Transfer
from tdsl.language.diagnostics import error
from tdsl.running.study import Study

_SPREAD = re.compile(r"(?P<centre>.*?)(?:\+/?-|±)(?P<spread>.+?)(?P<percent>%?)\s*")
_GRID_FORMS = "write first:last:count, as in `80:110:31`, or a list, as in `5,6`"
_RANDOM_FORMS = "write `5.6+-20%`, `5.6+-1`, `+-20%` about the nominal value, or `4:7`"


@dataclass(frozen=True)
class _Spaced:
    first: Fraction
    last: Fraction
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, k: int) -> Fraction:
        return self.first + (self.last - self.first) * Fraction(k, max(self.count - 1, 1))


@dataclass(frozen=True)
class Variants:
    """Every point of the grid, the last parameter fastest, each with the same random draws."""

    grid: Mapping[str, list[Transfer] | _Spaced]
    ranges: Mapping[str, tuple[float, float]]
    samples: int
    seed: int

    @property
    def names(self) -> list[str]:
        return [*self.grid, *self.ranges]

    @property
    def count(self) -> int:
        return math.prod(map(len, self.grid.values())) * self.samples

    def values(self, number: int) -> dict[str, Transfer]:
        """Those of the variant with this number, from 1."""
        point, sample = divmod(number - 1, self.samples)
        found: dict[str, Transfer] = dict.fromkeys(self.names, 0.0)
        for name, choices in reversed(list(self.grid.items())):
            point, k = divmod(point, len(choices))
            found[name] = choices[k]
        random = np.random.default_rng([self.seed, sample])
        return found | {name: float(random.uniform(*ends)) for name, ends in self.ranges.items()}


def variants_of(
    study: Study, vary: Mapping[str, Any], random: Mapping[str, Any], samples: int | None, seed: int
) -> Variants:
    if not (vary or random):
        raise error("there is nothing to sweep", hint="vary a parameter, or draw it at random")
    if twice := [name for name in vary if name in random]:
        raise error(f"`{twice[0]}` is both varied and drawn at random", hint="choose one")
    if samples is not None and not random:
        raise error("a number of samples is given, but no parameter is drawn at random")
    samples = (100 if random else 1) if samples is None else samples
    for what, number, least in (("number of samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise error(f"the {what} must be a whole number, {least} or more")
    for name in (*vary, *random):
        study.param(name)
    grid = {name: _choices(study, name, given) for name, given in vary.items()}
    ranges = {name: _ends(study, name, given) for name, given in random.items()}
    variants = Variants(grid, ranges, int(samples), int(seed))
    _check_count(variants.count)
    return variants


def _check_count(count: int) -> None:
    if count > limits.VARIANTS:
        raise error(f"this sweep is past the limit of {limits.VARIANTS} variants")


def _number(study: Study, name: str, given: Any, forms: str) -> Fraction:
    if isinstance(given, str) and not given.strip():
        raise error(f"a value of `{name}` is missing", hint=forms)
    value = study.value_for(name, given)
    if not math.isfinite(number := kinds.real(value, None)):
        raise error(f"the values of `{name}` must be finite", hint=forms)
    return value if isinstance(value, Fraction) else Fraction(number)


def _choices(study: Study, name: str, given: Any) -> list[Transfer] | _Spaced:
    if isinstance(given, str) and ":" in given:
        parts = [_number(study, name, part, _GRID_FORMS) for part in given.split(":")]
        if len(parts) != 3 or parts[2].denominator != 1 or parts[2] < 1:
            raise error(f"`{given}` is no range of values for `{name}`", hint=_GRID_FORMS)
        _check_count(int(parts[2]))
        return _Spaced(parts[0], parts[1], int(parts[2]))
    if isinstance(given, str):
        given = re.split(r",(?![^\[(]*[\])])", given) if "[" not in given else [given]
    if not isinstance(given, Iterable):
        raise error(f"`{name}` needs a list of values, such as [80, 90, 100]")
    if isinstance(given, Sized):
        _check_count(len(given))
    if not (choices := [study.value_for(name, each) for each in given]):
        raise error(f"the list of values for `{name}` is empty")
    return choices


def _ends(study: Study, name: str, given: Any) -> tuple[float, float]:
    if isinstance(given, str) and (found := _SPREAD.fullmatch(given)):
        centre = _number(study, name, found["centre"].strip() or study.nominal.value(name), "")
        spread = _number(study, name, found["spread"], _RANDOM_FORMS)
        spread = abs(spread * centre / 100 if found["percent"] else spread)
        return float(centre - spread), float(centre + spread)
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise error(f"`{given}` is no range to draw `{name}` from", hint=_RANDOM_FORMS)
    low, high = sorted(float(_number(study, name, part, _RANDOM_FORMS)) for part in parts)
    return low, high
