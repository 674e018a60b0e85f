import networkx as nx
import pytest
from support import diagram_of

import tdsl
from tdsl.diagram import graph

BLOCKS = "block P = 1/(s - 1); block C = (s - 1)/s; let F = 1/(s + 2); input r\n"


def blocks(equations):
    nodes = diagram_of(BLOCKS + equations).nodes
    return sorted((n.name, n.is_named) for n in nodes if isinstance(n, graph.Block))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("y = C*P*r", [("C", True), ("P", True)]),
        ("y = (C*P)*r", [("C", True), ("P", True)]),
        ("y = 2*F*P*r", [("2*F", False), ("P", True)]),
        ("y = C/(1 + C*P)*r", [("C/(1 + C*P)", False)]),
        ("y = P*C/(1 + C*F)*r", [("C/(1 + C*F)", False), ("P", True)]),
        ("y = (C + P)*r", [("C + P", False)]),
        ("y = P*r + P*y", [("P", True), ("P", True)]),
        ("y = r/s", [("1/s", False)]),
    ],
)
def test_products_split_into_blocks(equations, expected):
    assert blocks(equations) == expected


def test_a_diagram_with_several_results_and_calls():
    diagram = diagram_of(
        "diagram split(x, G=1/s) -> (a, b) { a = G*x; b = x - a }\n"
        "input r; u, p = split(r); v, q = split(p, G=2)"
    )
    assert {"u", "p", "split.a", "split#2.b"} <= set(diagram.signals)
    assert diagram.outputs == ("r", "u", "p", "v", "q")


def test_sizes_are_inferred_through_a_loop():
    diagram = diagram_of("input u; x = ([[0, 1], [-1, 0]]*x + [0, 1]*u)/s; y = x[1]; both = [x, y]")
    assert [diagram.size(name) for name in ("x", "y", "both")] == [2, 1, 3]


def test_the_graph_keeps_names_places_and_signs():
    found = tdsl.loads("block P = 1/s\ninput r\ne = r - y\ny = P*e").graph
    assert (found.nodes["y"]["line"], found.nodes["y"]["column"]) == (4, 1)
    loop = next(nx.simple_cycles(found))
    assert sorted(found.nodes[key]["kind"] for key in loop) == ["block", "signal", "signal", "sum"]
    assert [sign for *_, sign in found.out_edges("y", data="sign")] == [-1]
    assert "P" in dict(found.nodes(data="name")).values()
