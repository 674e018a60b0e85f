"""Measure tdsl against its targets for speed, beside its peers, and print Markdown tables."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy is imported

import argparse
import gc
import platform
import re
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import budgets
import comparisons
from loops import ROOT
from measuring import Target, table

import tdsl
from tdsl.files import write_whole

PARTS = {
    part.__name__: part
    for part in (
        comparisons.simulation,
        comparisons.roots,
        comparisons.commands,
        budgets.growth,
        budgets.algebra,
        budgets.proofs,
        budgets.tuning,
    )
}
_PAGE = ROOT / "docs/benchmarks.md"
_RESULTS = re.compile(r"(?<=^## Results\n\n).*?(?=\n\n## )", re.DOTALL | re.MULTILINE)
_PEERS = ("jitcdde", "control", "tdcpy")
_IMPORTED_LATE = ("scipy.optimize", "scipy.sparse.linalg", "clarabel", "cvxpy")
_WARM_UP = """
    param kp, ki, A = 0.7
    block Plant = A*exp(-0.37*s)/((1.3*s + 1)*(0.21*s + 1))
    input w
    v = Plant*(kp + ki/s)*(w - v)
    tune kp, ki by loop_shaping(v) { crossover(0.4, phase_margin=65) }
    measure found = roots(2)
    scenario trial { w = step(2); until 9 }"""


def _import_everything():
    """Imports are left out of the times. A loop that no part measures brings in the late ones."""
    for name in (*_IMPORTED_LATE, *filter(find_spec, _PEERS)):
        import_module(name)
    model = tdsl.loads(_WARM_UP)
    model.run()
    model.tf("w", "v")
    gc.freeze()  # or a fork's first collection would copy all these pages


def _hardware():
    listing = Path("/proc/cpuinfo")
    named = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    processor = named[1] if named else platform.processor() or platform.machine()
    packages = ("tdsl", "numpy", "scipy", *filter(find_spec, _PEERS))
    return (
        f"Measured on {processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()},\nwith "
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + "."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", nargs="+", choices=PARTS, help="run only these parts")
    choice.add_argument("--write", action="store_true", help="put the results in the manual")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tdsl.ModelWarning)
    _import_everything()
    found = []
    for name in options.only or PARTS:
        print(f"measuring {name}", file=sys.stderr, flush=True)
        found += PARTS[name]()
    targets = [x for x in found if isinstance(x, Target)]
    words = {True: "yes", False: "**no**", None: "unknown"}
    summary = table(["target", "measured", "met"], [[*x[:2], words[x.met]] for x in targets])
    results = "\n\n".join([_hardware(), summary, *(x for x in found if isinstance(x, str))])
    print(results)
    if options.write:
        write_whole(_PAGE, _RESULTS.sub(lambda _: results, _PAGE.read_text("utf-8"), count=1))
    return 0 if all(x.met or x.met is None for x in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
