"""Writing small files, and describing what was read, for the tests of reading."""

import warnings

from osbm import read_network


def written(folder, content, name="network.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(source, **options):
    """The network, and the text of each notice."""
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        network = read_network(source, **options)
    return network, [str(notice.message) for notice in notices]


def sketch(network):
    """Arcs as `a>b`, edges as `a-b`, missing pairs as `a?b` and other vertices as `a`, sorted."""
    words, used = [], set()
    sign = ">" if network.directed else "-"
    for pairs, mark in ((network.edge_pairs(), sign), (network.missing_pairs(), "?")):
        for pair in pairs:
            ends = [str(network.names[end]) for end in pair]
            words.append(mark.join(ends if network.directed else sorted(ends)))
            used.update(ends)
    return " ".join(sorted([*words, *set(map(str, network.names)) - used]))
