import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import command

import tdsl

HOSTILE = "<img src=x onerror=alert(1)>&amp;"
MODEL = f"""\
# </pre><script>document.title = "taken"</script> {HOSTILE}
param K = 5.6, tau = 40.2, L = 93.9
block P = K*exp(-L*s)/(tau*s + 1)
block M = [[1/(s + 1), 2], [exp(-s), 4]]
input r, d
y = P*(u + d)
u = smith(r, y, 0.0501*(1 + 1/(47.35*s)), 5.6/(40.2*s + 1), 90)
prove gain: limit(P, s, 0) == K and not K < K
check impossible: ms(y) < 1
scenario servo {{ r = step(1); until 1000; measure error = iae(r - y) }}
"""
PROBE = """<script>
const box = e => e.getBoundingClientRect(), all = q => [...document.querySelectorAll(q)];
const labels = all("figure:first-of-type text").filter(e => !e.closest("details")).map(box);
const meet = (a, b) => a.left + 2 < b.right && b.left + 2 < a.right
  && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
document.body.dataset.found = JSON.stringify({
  title: document.title,
  heading: all("h1")[0].textContent,
  source: all("pre").pop().textContent,
  foreign: all("img, script").length - 1 + performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  formulas: all(".math").length,
  unset: all("p > code").length,
  clipped: all(".math svg").filter(e => !box(e).width || box(e).right > innerWidth).length,
  labels: labels.length,
  overlapping: labels.filter((a, k) => labels.slice(0, k).some(b => meet(a, b))).length,
});
</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / f"{HOSTILE}.tds").write_text(MODEL)
    assert command("report", folder / f"{HOSTILE}.tds", "-o", folder / "r.html")[0] == 1
    return (folder / "r.html").read_text("utf-8")


def test_the_verdict_and_failed_claims_come_first(page):
    order = ["not ok: 1 claim fails", "Stable:", "check impossible", "<h2>Diagram", "<h2>Closed"]
    order += ["<h2>Proofs", "<h2>Measures", "257.9", "<h2>Responses", "<h2>Source"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)


def test_the_page_stands_alone(page):
    assert not re.search(r'https?:|href="[^#]|<(script|img|link)', page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))


@pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium")
def test_in_a_browser(page, tmp_path):
    # Without its policy, so that the probe runs, and so would any script that slipped in.
    opened = re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", page)
    (tmp_path / "r.html").write_text(opened.replace("</body>", PROBE + "</body>"), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --window-size=800,900"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*words, (tmp_path / "r.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    found = json.loads(html.unescape(re.search(r'data-found="([^"]*)"', dom)[1]))
    assert found["title"] == found["heading"] == f"{HOSTILE}.tds"
    assert (found["source"], found["formulas"]) == (MODEL, 7)
    assert found["labels"] > 5
    faults = ("foreign", "overflow", "unset", "clipped", "overlapping")
    assert {fault: found[fault] for fault in faults} == dict.fromkeys(faults, 0)


def test_a_notebook_shows_the_diagram_tables_and_formulas():
    model = tdsl.loads(MODEL)
    assert ">smith</text>" in model._repr_svg_()
    shown = model.run()._repr_html_()
    assert "<td>servo</td><td>257.9" in shown
    assert 'class="math"' in shown
    assert "<td>90</td>" in model.sweep({"L": [90]})._repr_html_()
    assert tdsl.loads("param a")._repr_svg_() is None
