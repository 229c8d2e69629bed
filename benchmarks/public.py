"""The five real networks, undirected and without weights."""

from pathlib import Path

import networkx as nx

import osbm

FILES = {
    "dolphins": "formats/dolphins.net",
    "polbooks": "formats/polbooks.gml",
    "blogs": "french_blogs/adjacency.csv",
    "polblogs": "formats/polblogs.gml",
}


def real_network(data: Path, name: str) -> osbm.Network:
    """The political blogs alone are directed. Karate and Les Misérables come with NetworkX."""
    if name in FILES:
        return osbm.read_network(data / FILES[name])
    graph = {"karate": nx.karate_club_graph, "lesmis": nx.les_miserables_graph}[name]()
    return osbm.read_network(graph)
