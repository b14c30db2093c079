"""An edge list's header decides its direction and its weights, and is never ignored in silence.

In the cases below, ` / ` stands for a new line.
"""

import logging
from pathlib import Path

import pytest
from support import resolved

from stimlab import InputError


def read_graph(text, directed=True):
    """Write the text to a file, and return the graph of a protocol that names that file."""
    Path("e.csv").write_text(text.replace(" / ", "\n"))
    direction = "" if directed is None else f", directed: {directed}"
    return resolved(f"experiment: rates\nN: 4\ngraph: {{file: e.csv{direction}}}")["graph"]


@pytest.mark.parametrize(
    "source, target",
    [
        ("source_node_id", "target_node_id"),
        ("pre_gid", "post_gid"),
        ("pre_pt_root_id", "post_pt_root_id"),
        ("bodyId_pre", "bodyId_post"),
        ("FromNodeId", "ToNodeId"),
        ("i_pre", "j_post"),
        ("sources", "targets"),
        ("Sender", "Receiver"),
        ("presynaptic_cell", "postsynaptic_cell"),
    ],
)
@pytest.mark.parametrize("layout", ["{},{} / {},{}", "# {} {} / {} {}", "{} {} / {},{}"])
def test_named_ends_give_the_direction_in_either_order(source, target, layout):
    assert read_graph(layout.format(source, target, 0, 1))["edges"] == [[0, 1]]
    assert read_graph(layout.format(target, source, 1, 0))["edges"] == [[0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "0 1 {'weight': np.float64(0.5)} / 1 2 {'weight': np.int64(2)}",
        "0,1,{'weight': np.float32(0.5)} / 1,2,{'weight': 2}",
        "0, 1, {'weight': 0.5} / 1, 2, {'weight': 2}",
        "0 1 0.5 strong / 1 2 2",
        "edge_type_id target_node_id source_node_id weight / 100 1 0 0.5 / 100 2 1 2",
        "i,j,w / 0,1,0.5 / 1,2,2",
        "V1,V2,V3 / 0,1,0.5 / 1,2,2",
        "pre_gid,post_gid / 0,1,0.5 / 1,2,2",
        "edge_id syn_weight target_node_id source_node_id / 7 0.5 1 0 / 8 2 2 1",
        "pre,post,pre_id,post_id,Weight (nS) / AVA,AVB,0,1,0.5 / AVB,RIM,1,2,2",
        "# my weighted graph / 0 1 0.5 / 1 2 2",
    ],
)
def test_a_weight_is_read_if_it_is_unnamed_or_named_so(text):
    assert read_graph(text)["edges"] == [[0, 1, 0.5], [1, 2, 2]]


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("i,j,delay / 0,2,1 / 1,2,9", "'delay' may or may not be a weight"),
        ("a,b,distance / 0,2,1.5", "'distance' may or may not be a weight"),
        ("pre_gid,post_gid,syn_count / 0,2,1", "'syn_count' may or may not be a weight"),
        ("# i j delay / 0 2 1 / 1 2 9", "looks like a header"),
        ("# i j tau / 0 2 1 / 1 2 9", "looks like a header"),
        ("source target delay / 0,2,1 / 1,2,9", "looks like a header"),
        ("source neuron target neuron delay / 0 2 1 / 1 2 9", "looks like a header"),
        ("from to / 1 0 2 / 2 1 2", "three columns under two names"),
        ("from\tto / 1\t0\t2 / 2\t1\t2", "three columns under two names"),
        ("source,target,source_population / 0,1,exc / 0,2,inh", "'source_population' has 2"),
        ("%%MatrixMarket matrix coordinate real general / 3 3 1 / 1 2 1", "counts neurons from 1"),
        ("*Vertices 3 / *Arcs / 1 2 / 2 3", "counts neurons from 1"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(text, phrase):
    with pytest.raises(InputError, match=phrase):
        read_graph(text)


@pytest.mark.parametrize(
    "heading",
    [
        "dendrite,axon",
        "dendrite,axon,extra",
        "j,i",
        "node2,node1",
        "# each target and then its source",
    ],
)
def test_ends_of_unknown_meaning_serve_only_an_undirected_graph(heading):
    assert read_graph(f"{heading} / 1,0", directed=False)["edges"] == [[1, 0]]
    with pytest.raises(InputError, match="names each column source, target"):
        read_graph(f"{heading} / 1,0")


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("i,j / 0,1", "took 'i' as the source"),
        ("node_a,node_b / 0,1", "took 'node_a' as the source"),
        ("# links of my network / 0 1", "line 1 is not taken as a header"),
        ("source,target,transmitter / 0,1,GABA", "'transmitter' is not used"),
    ],
)
def test_what_is_assumed_or_left_out_gets_a_note(text, phrase, caplog):
    caplog.set_level(logging.INFO, "stimlab")
    assert read_graph(text)["edges"] == [[0, 1]]
    assert phrase in caplog.text


@pytest.mark.parametrize("name, mark", [("Type", "Directed"), ("directed", "True")])
def test_a_column_can_mark_the_edges_as_directed(name, mark, caplog):
    caplog.set_level(logging.INFO, "stimlab")
    assert read_graph(f"Source,Target,{name} / 0,1,{mark}", directed=None)["directed"]
    assert "e.csv" not in caplog.text
