"""Which layouts of a file of edges are understood, and how faulty ones are reported."""

from pathlib import Path

import pytest

import stimlab
from stimlab.protocol.settings import edge_lists


def read_edges(text):
    """Write a file in which " / " stands for a line break, and return its edges as rows."""
    Path("e.csv").write_text(text.replace(" / ", "\n"))
    return edge_lists.read_edge_list(Path("e.csv")).rows()


LAYOUTS = {
    "no header": "0,1 / 1,2 / 10,2",
    "networkx": "# comment / 0 1 {} / 1 2 {} / 10 2 {}",
    "target first, with an edge repeated": "target;source / 1;0 / 2;1 / 2;10 / 2;10",
    "pandas index": ",source,target / 0,0,1 / 1,1,2 / 2,10,2",
    "id column": "id,a,b / 0,0,1 / 1,1,2 / 2,10,2",
    "pandas index and numbered columns": ",0,1 / 0,0,1 / 1,1,2 / 2,10,2",
    "gephi": (
        "Source,Target,Type,Id,Weight / 0,1,Undirected,5,1.0 / 1,2,Undirected,6,1 / 10,2,x,7,1"
    ),
    "tabs, floats and a blank line": "a\tb / 0.0\t1.0 / 1.0\t2.0 /  / 1e1\t2.0",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_edges(text):
    assert read_edges(text) == [[0, 1], [1, 2], [10, 2]]


def test_weights_are_read_as_networkx_writes_them():
    assert read_edges("0 1 {'weight': 0.5} / 1 2 {'weight': 2}") == [[0, 1, 0.5], [1, 2, 2]]


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("0,1 / 1,2.5", "line 2: 2.5 is no neuron"),
        ("0,1 / -1,2", "line 2: -1 is no neuron"),
        ("0,1 / 1,", "line 2: a value is missing"),
        ("0,1,1 / 1,2", "line 2: a value is missing"),
        ("0,1,-2", "weight must be"),
        ("0,1,2 / 0,1,3", "line 2: .*two weights"),
        ("0 1 {'delay': 0.5} / 1 2 {}", "line 1"),
        ("0 1 {'weight': 0.5} / 1 2 {}", "line 2: a value is missing"),
        ("source,target,delay / 0,1,3", "may or may not be a weight"),
        ("source,target,weight,delay / 0,1,1,3", "only a weight"),
        ("source,target,type / 0,1,Directed / 1,2,Undirected", "line 3: only some"),
        ("target,x / 0,1", "not clear which"),
        ("1 / 2", "not clear which"),
        ("0,1,1,0 / 1,0,0,1", "not clear which"),
    ],
)
def test_a_faulty_edge_list_is_refused_with_its_cause(text, phrase):
    with pytest.raises(stimlab.InputError, match=phrase):
        read_edges(text)
