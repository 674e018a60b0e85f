"""Values as plain Python objects, and findings as the JSON result."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

from tdsl.diagram.expression import Expr
from tdsl.diagram.values import Items, Matrix, Record, Transfer, Truth, Value, entries, params_of
from tdsl.running.findings import Claim, Findings

JSON_FORMAT = 1
_EXACT_IN_A_FLOAT = 2**53


def as_python(value: Value, formula: Callable[[Transfer], Any] | None = None) -> Any:
    """Numbers, booleans, None, lists and dicts. A formula goes to sympy, or through `formula`."""
    if isinstance(value, Expr | Matrix) and any(isinstance(x, Expr) for x in entries(value)):
        return (formula or _sympy)(value)
    if isinstance(value, Matrix):
        rows = [[as_python(entry) for entry in row] for row in value.rows]
        return [row[0] for row in rows] if value.is_vector else rows
    if isinstance(value, Items):
        return [as_python(item, formula) for item in value.items]
    if isinstance(value, Record):
        return {name: as_python(field, formula) for name, field in value.fields.items()}
    if isinstance(value, Fraction):
        return _rounded(value)
    if isinstance(value, float | complex):
        return None if cmath.isnan(value) else value
    if isinstance(value, Truth):
        return value.holds
    return value if isinstance(value, str) else None


def _rounded(number: Fraction) -> float:
    if number.denominator == 1 and abs(number) < _EXACT_IN_A_FLOAT:
        return int(number)
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _sympy(value: Transfer) -> Any:
    from tdsl.symbolic.convert import to_sympy
    from tdsl.symbolic.printing import tidy

    return to_sympy(tidy(value))


def formula_text(value: Transfer) -> str:
    from tdsl.symbolic.printing import as_text, tidy

    return as_text(tidy(value))


def as_json(value: Value) -> Any:
    return json_ready(as_python(value, formula_text))


def json_ready(plain: Any) -> Any:
    """A complex number is `[re, im]`, infinity is "inf", and what is not a number is null."""
    if isinstance(plain, list | tuple):
        return [json_ready(item) for item in plain]
    if isinstance(plain, dict):
        return {name: json_ready(item) for name, item in plain.items()}
    if isinstance(plain, complex):
        return json_ready([plain.real, plain.imag])
    if isinstance(plain, float) and not math.isfinite(plain):
        return None if math.isnan(plain) else str(float(plain))
    return plain


def param_values(params: Mapping[str, Any]) -> dict[str, Any]:
    """None for a parameter without a value."""
    return {name: None if params_of(x) else as_python(x) for name, x in params.items()}


def claim_record(claim: Claim) -> dict[str, Any]:
    return {
        "kind": claim.kind,
        "name": claim.name,
        "scenario": claim.scenario,
        "line": claim.span.line,
        "verdict": claim.verdict,
        "detail": claim.detail,
    }


def json_result(findings: Findings) -> dict[str, Any]:
    return {
        **json_refusal(findings.source.name, findings.failures),
        "ok": findings.ok,
        "params": json_ready(param_values(findings.params)),
        "measures": {name: as_json(value) for name, value in findings.measures.items()},
        "derived": {name: found.text for name, found in findings.derived.items()},
        "claims": [claim_record(claim) for claim in findings.claims],
        "warnings": findings.warnings,
    }


def json_refusal(file: str, errors: Iterable[str]) -> dict[str, Any]:
    """The result for a file that cannot be used."""
    return {
        "format": JSON_FORMAT,
        "file": file,
        "ok": False,
        "params": {},
        "measures": {},
        "derived": {},
        "claims": [],
        "warnings": [],
        "errors": list(errors),
    }
