import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
from support import shared_file

from osbm import InputError, datasets, read_network

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder from which a server on loopback stands in for the pinned source."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_BLOGS_URL", f"http://127.0.0.1:{server.server_port}/blog.rda")
    monkeypatch.setenv("OSBM_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder
    server.shutdown()
    server.server_close()


def test_lesmis_is_read_without_a_notice():
    network = datasets.lesmis()
    assert (network.n_vertices, network.n_edges, network.directed) == (77, 254, False)
    assert "Valjean" in network.names


def test_a_local_rda_equals_its_conversion_to_csv():
    path = shared_file("french_blogs/blog.rda")
    network = datasets.french_blogs(path)
    converted = read_network(shared_file("french_blogs/adjacency.csv"))
    assert (network.n_vertices, network.n_edges, network.directed) == (196, 1432, False)
    assert network.names == converted.names
    assert (network.adjacency != converted.adjacency).nnz == 0
    parties = pd.read_csv(shared_file("french_blogs/parties.csv"), index_col=0)["party"]
    pd.testing.assert_series_equal(datasets.french_blog_parties(path), parties)


def test_the_download_is_cached(served):
    (served / "blog.rda").write_bytes(shared_file("french_blogs/blog.rda").read_bytes())
    assert datasets.french_blogs().n_edges == 1432
    (served / "blog.rda").unlink()
    assert len(datasets.french_blog_parties()) == 196


def test_a_download_with_another_hash_is_refused(served):
    (served / "blog.rda").write_bytes(b"something else")
    with pytest.raises(InputError, match="SHA256"):
        datasets.french_blogs()


def test_a_failed_download_names_the_way_round(served):
    with pytest.raises(InputError, match="pass its path"):
        datasets.french_blogs()


def test_another_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        datasets.french_blogs(tmp_path / "blog.rda")
    (tmp_path / "blog.rda").write_text("a,b\n")
    with pytest.raises(InputError, match="R package mixer"):
        datasets.french_blogs(tmp_path / "blog.rda")
