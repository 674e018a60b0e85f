"""Write the reference pages from the code and the library: `python docs/generate.py`."""

import ast
import inspect
from itertools import pairwise
from pathlib import Path

from tdsl import functions, limits
from tdsl.diagram.scope import signature
from tdsl.language import library, syntax
from tdsl.language.program import namespace_of

FOLDER = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py. Change its sources, and run it again. -->"


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def functions_page():
    yield "# Functions"
    yield "An argument in square brackets is optional. A name in your file shadows these."
    for name in functions.TOPICS:
        found = functions.topic(name).values()
        module = inspect.getmodule(next(iter(found)).implementation)
        yield f"## {name.replace('_', ' ').capitalize()}"
        yield inspect.getdoc(module)
        yield table(["function", "meaning"], [[f"`{f.signature}`", f.doc] for f in found])


def library_page():
    yield "# The library"
    yield (
        "Diagrams and rules that every file can call. They are written in the language, in "
        "[tdsl/library](../tdsl/library), and [derivations](../derivations) proves that very "
        "text. See [choosing a structure](choosing.md) for which to take."
    )
    for source in library.sources():
        public = [t for name, t in library.templates(source).items() if not name.startswith("_")]
        rows = [[f"`{signature(t)}`", results(t), t.doc] for t in public]
        yield f"## {Path(source.name).name}"
        yield table(["call", "gives", "meaning"], rows)


def results(template):
    if isinstance(template, syntax.Diagram):
        return "signal " + ", ".join(f"`{name.text}`" for name in template.results)
    fields = (name for name in namespace_of(template.body) if not name.startswith("_"))
    return "fields " + ", ".join(f"`{name}`" for name in fields)


def limits_page():
    yield "# Limits on size"
    yield (
        "Input past one of these is refused with a message that names the limit. What the methods "
        "cannot do is on their own pages: [simulation](simulation.md), [analysis](analysis.md), "
        "[proofs](proofs.md), [tuning](tuning.md)."
    )
    pairs = pairwise(ast.parse(inspect.getsource(limits)).body)
    described = [(a.targets[0].id, b.value.value) for a, b in pairs if isinstance(a, ast.Assign)]
    yield table(["what", "limit"], [[doc, f"{getattr(limits, name):,}"] for name, doc in described])


def pages():
    makers = {"functions.md": functions_page, "library.md": library_page, "limits.md": limits_page}
    return {FOLDER / name: "\n\n".join([NOTICE, *make()]) + "\n" for name, make in makers.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
