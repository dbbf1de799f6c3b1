import pytest

from restore.io.graphs import read_graph


@pytest.fixture
def read(tmp_path):
    def read(content, name="edges.csv", known=("a", "b", "c")):
        (tmp_path / name).write_text(content)
        network = read_graph(tmp_path / name, known).network
        pairs = ("-".join(network.nodes[end] for end in edge) for edge in network.edges)
        return dict(zip(pairs, network.weights, strict=True)), network.nodes

    return read


@pytest.mark.parametrize(
    "content",
    [
        "a,b\nb,c\n",
        "source,target\na,b\nb,a\nb,c\n",
        "canton;neighbour\na;b\nb;c\n",
        "Roads\n\nTo,From,name\nb,a,High Street\nc,b,Low Road\n",
        ",u,v\n0,a,b\n1,b,c\n",
    ],
)
def test_edges_without_weights(read, content):
    assert read(content) == ({"a-b": 1, "b-c": 1}, ["a", "b", "c"])


@pytest.mark.parametrize(
    "content", ["a,b,0.5\nb,c,2\n", "weight;from;to\n0,5;a;b\n2;b;c\n", "i\tj\tstrength\na\tb\t.5\nb\tc\t2\n"]
)
def test_edges_with_weights(read, content):
    assert read(content)[0] == {"a-b": 0.5, "b-c": 2}


def test_networkx_writes_its_lists_with_spaces(read):
    assert read("a b\nb c\n", "graph.edgelist")[0] == {"a-b": 1, "b-c": 1}


def test_spellings_of_an_id_are_one_node_unless_the_values_tell_them_apart(read):
    assert read("1,02\n2.0,3\n4,\n") == ({"1-02": 1, "02-3": 1}, ["1", "02", "3", "4"])
    assert read("a,A\nA,b\n", known=["a", "A", "b"])[0] == {"a-A": 1, "A-b": 1}


@pytest.mark.parametrize("header", ["4", "0 4 cantons ID", '0 4 "my map" ID'])
@pytest.mark.parametrize("island", ["d 0\n\n", "d 0\n"])
def test_gal(read, header, island):
    content = f"{header}\na 1\nb\n{island}b 2\na c\nc 1\nb\n"
    assert read(content, "w.GAL") == ({"a-b": 1, "b-c": 1}, ["a", "d", "b", "c"])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("e.csv", "a,b,1\nb,a,2\n", "conflicting weights"),
        ("e.csv", "from,to,weight\na,b,1\nb,c,\n", "line 3: the edge has no weight"),
        ("e.csv", "a\nb\n", "two columns"),
        ("e.csv", ",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", "line 3.*'x' is not a number"),
        ("e.csv", ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\nTotal,1,2,1\n", "looks like an adjacency matrix"),
        ("e.csv", "0,1,0,0,1,1\n1,0,1,0,0,0\n", "looks like an adjacency matrix"),
        ("e.csv", "a,b,a\n0,1,0\n1,0,1\n0,1,0\n", "2 nodes have the id 'a'"),
        ("e.csv", ",a,b,c,d\na,,2,0,0\nb,2,0,1,0\nc,0,1,0,1\nd,0,0,1,0\n", "looks like an adjacency matrix"),
        ("w.gwt", "2\na b\n", "not two ids and a number"),
        ("w.graphml", "<graphml", "not a GraphML file"),
        ("w.gal", "3\na 1\nb\nb 1\na\n", "declares 3 areas but lists 2"),
        ("w.gal", "2\na 1\nb\nb 2\na\n", "cut short"),
        ("w.gal", "1\na 1\nz\n", "'z' has no entry"),
        ("w.gal", "a,b\n", "not a GAL file"),
    ],
)
def test_bad_files_are_named(read, name, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, name)


def test_a_matrix_may_leave_its_diagonal_empty(read):
    assert read(",a,b,c\na,NA,2,0\nb,2,,1\nc,0,1,-\n")[0] == {"a-b": 2, "b-c": 1}


@pytest.mark.parametrize(
    "content",
    [
        "0,1,1\n1,2,1\n2,0,1\n",
        ",0,1,2\n0,0,1,1\n1,1,2,1\n2,2,0,1\n",
        "source,target,weight,km\n0,1,1,5\n1,2,1,6\n2,0,1,7\n1,0,1,5\n",
    ],
)
def test_a_list_of_edges_that_happens_to_be_square(read, content):
    assert read(content)[0] == {"0-1": 1, "1-2": 1, "2-0": 1}
