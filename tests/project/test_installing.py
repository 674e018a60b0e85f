"""Installed outside the checkout, the package runs a model."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

MODEL = """
let t = imc_foptd(2, 5, 3, 1.5)
input r
y = 2*exp(-3*s)/(5*s + 1)*u
u = smith(r, y, t.C, t.Gm, 3)
scenario servo { r = step(1); until 60; measure error = iae(r - y) }
"""


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    for name in ("tdsl", "grammar"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(checkout):
    run(sys.executable, "-m", "build", "--no-isolation", "-o", checkout.parent / "dist", checkout)
    return next((checkout.parent / "dist").glob("*.whl"))


def git_url(checkout):
    if not shutil.which("git"):
        pytest.skip("no git")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *identity, *words, cwd=checkout)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_an_installed_copy_runs_a_model(origin, checkout, tmp_path):
    site = tmp_path / "site"
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", site]
    run(sys.executable, "-m", "pip", "install", *flags, origin(checkout))
    shutil.rmtree(checkout)
    (tmp_path / "model.tds").write_text(MODEL)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import tdsl; print(tdsl.__file__)", **options).startswith(
        str(site)
    )
    result = json.loads(run(site / "bin/tdsl", "run", "model.tds", "--json", **options))
    assert result["measures"]["servo.error"] == pytest.approx(3 + 1.5, rel=1e-8)
    assert (site / "tdsl/py.typed").exists()
