"""Derive, prove, simulate, analyse and tune control systems with time delay."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tdsl.api.answers import ModelWarning as ModelWarning
    from tdsl.api.fitting import Fit as Fit
    from tdsl.api.fitting import fit as fit
    from tdsl.api.model import Model as Model
    from tdsl.api.model import load as load
    from tdsl.api.model import loads as loads
    from tdsl.api.result import Result as Result
    from tdsl.api.run import Run as Run
    from tdsl.api.shaping import LoopShaping as LoopShaping
    from tdsl.api.sweep import Sweep as Sweep
    from tdsl.export.importing import block_text as block_text
    from tdsl.language.diagnostics import ModelError as ModelError
    from tdsl.tuning.failure import TuningFailed as TuningFailed

# Each name is imported when first used, so that `tdsl --help` need not wait for numpy.
_HOMES = {
    "Fit": "api.fitting",
    "LoopShaping": "api.shaping",
    "Model": "api.model",
    "ModelError": "language.diagnostics",
    "ModelWarning": "api.answers",
    "Result": "api.result",
    "Run": "api.run",
    "Sweep": "api.sweep",
    "TuningFailed": "tuning.failure",
    "block_text": "export.importing",
    "fit": "api.fitting",
    "load": "api.model",
    "loads": "api.model",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tdsl' has no attribute {name!r}")
    return getattr(import_module(f"tdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
