"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess

import pytest
from support import ROOT, command

import tdsl

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)(?: title=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)
BLOCKS = {page: FENCE.findall(page.read_text("utf-8")) for page in PAGES}
MODELS = [
    pytest.param(text, id=f"{page.name}-{number}")
    for page, blocks in BLOCKS.items()
    for number, (language, title, text) in enumerate(blocks, 1)
    if language == "tds" and not title
]
FOLLOWED = [page for page in PAGES if any(block[0] in ("python", "sh") for block in BLOCKS[page])]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("models", "derivations"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("text", MODELS)
def test_model_holds(text, folder):
    result = tdsl.loads(text).run()
    assert result.ok, repr(result)


@pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")
@pytest.mark.parametrize("page", FOLLOWED, ids=lambda page: page.name)
def test_page_can_be_followed(page, folder):
    """Top to bottom: titled blocks are saved, Python is run, and so are `tdsl` and `cc` lines."""
    names = {}
    for language, title, text in BLOCKS[page]:
        if title:
            (folder / title).write_text(text, "utf-8")
        elif language == "python":
            (folder / "example.py").write_text(text, "utf-8")
            names = runpy.run_path("example.py", names)
        for line in text.replace("\\\n", " ").splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True) or [""]
            if program == "tdsl":
                status, out, err = command(*arguments)
                assert status == 0, line + out + err
            elif program == "cc" and shutil.which("cc"):
                assert subprocess.run([program, *arguments], check=False).returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_reference_pages_are_current():
    pages = runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "run python docs/generate.py"
