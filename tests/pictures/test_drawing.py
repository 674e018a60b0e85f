from itertools import combinations, pairwise
from xml.etree import ElementTree

import pygraphviz
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support import ROOT, command

import tdsl
from tdsl.presentation.drawing.placing import cells
from tdsl.presentation.drawing.schematic import schematic
from tdsl.presentation.drawing.shapes import shapes_of
from tdsl.presentation.drawing.wires import wires_of

SMITH = ROOT / "models/smith/heat_exchanger.tds"
MODELS = ["smith/heat_exchanger", "fsp/unstable", "gp/unstable", "mimo/wood_berry"]


def layout(path, expand=True):
    shapes = shapes_of(cells(schematic(tdsl.load(path)._study.diagram, expand)))
    return shapes, wires_of(shapes)


def test_the_forward_path_runs_left_to_right_with_feedback_below():
    shapes, wires = layout(SMITH)
    at = {part.text: shape for part, shape in shapes.items()}
    assert at["r"].x < at["C"].x < at["P"].x
    assert at["d"].y < at["r"].y == at["C"].y == at["P"].y < at["Gm"].y
    assert sorted(wire.feed.mark for wire in wires if wire.feed.mark) == ["+"] * 4 + ["−"] * 2
    assert all(y >= at["P"].y for wire in wires if wire.feed.is_feedback for _, y in wire.points)


@pytest.mark.parametrize("name", MODELS)
def test_no_wire_runs_through_a_box_or_along_another(name):
    shapes, wires = layout(ROOT / f"models/{name}.tds")
    owners = {}
    for wire in wires:
        for segment in pairwise(wire.points):
            assert owners.setdefault(frozenset(segment), wire.feed.net) is wire.feed.net
        for x, y in wire.points:
            boxes = shapes.values()
            assert not any(abs(x - b.x) < b.reach[0] and abs(y - b.y) < b.reach[1] for b in boxes)


@pytest.mark.parametrize("name", MODELS)
def test_labels_are_apart_and_inside_the_picture(name):
    figure = tdsl.load(ROOT / f"models/{name}.tds").draw(expand=True)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer).padded(-1.5) for text in figure.axes[0].texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_structure_is_one_box_until_it_is_opened():
    model = tdsl.loads("block C = 1/s; input r; y = exp(-s)*u; u = smith(r, y, C, 1, 1)")
    closed, opened = ({x.get_text() for x in model.draw(e).axes[0].texts} for e in (False, True))
    assert ("smith" in closed, "C" in closed) == (True, False)
    assert ("smith" in opened, "C" in opened) == (False, True)


def test_vectors_are_bold():
    axes = tdsl.loads("input r[2]; y = r/s; first = y[1]").draw().axes[0]
    weights = {text.get_text(): text.get_fontweight() for text in axes.texts}
    assert (weights["y"], weights["first"]) == ("bold", "normal")


def test_each_format(tmp_path):
    (tmp_path / "m.tds").write_text("input λ; y = (1 if 1 < 2 else 2)/s*(λ - y)", "utf-8")
    for form in ("svg", "png", "pdf", "dot"):
        assert command("draw", tmp_path / "m.tds", "-o", tmp_path / f"d.{form}")[0] == 0
    words = "".join(ElementTree.parse(tmp_path / "d.svg").getroot().itertext())
    assert "λ" in words
    assert "1 < 2" in words
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "d.pdf").read_bytes().startswith(b"%PDF")
    assert pygraphviz.AGraph(str(tmp_path / "d.dot")).number_of_edges() == 4
    assert command("draw", tmp_path / "m.tds", "-o", tmp_path / "d.doc")[0] == 2
