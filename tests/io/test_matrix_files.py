import numpy as np
import pandas as pd
import pytest
from networks import read, written

from osbm import InputError

EXPORTS = {
    "R write.csv": '"","a","b","c"\n"a",0,1,0\n"b",1,0,1\n"c",0,0,0\n',
    "R write.table": '"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 0 0\n',
    "R without row names": '"a","b","c"\n0,1,0\n1,0,1\n0,0,0\n',
    "R without column names": '"","V1","V2","V3"\n"a",0,1,0\n"b",1,0,1\n"c",0,0,0\n',
    "R printed": "  a b c\na 0 1 0\nb 1 0 1\nc 0 0 0\n",
    "R logical": ",a,b,c\na,FALSE,TRUE,FALSE\nb,TRUE,FALSE,TRUE\nc,FALSE,FALSE,FALSE\n",
    "pandas, default index": ",a,b,c\n0,0.0,1.0,0.0\n1,1.0,0.0,1.0\n2,0.0,0.0,0.0\n",
    "Gephi": ";a;b;c\na;0;1.0;0\nb;1.0;0;1.0\nc;0;0;0\n",
    "columns in another order": "id,c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,0\n",
    "headings in another case": "ID,C,A,B\na,0,0,1\nb,1,1,0\nc,0,0,0\n",
    "header as a comment": "#,c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,0\n",
    "row labels only": "a,0,1,0\nb,1,0,1\nc,0,0,0\n",
    "blank for zero": ",a,b,c\na,,1,\nb,1,,1\nc,,,\n",
    "blank for zero, tabs": "\ta\tb\tc\na\t\t1\t\nb\t1\t\t1\nc\t\t\t\n",
    "marked diagonal": ",a,b,c\na,-,1,0\nb,1,X,1\nc,0,0,NA\n",
    "blank diagonal": "a,b,c\n,1,0\n1,,1\n0,0,\n",
    "a note below": ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,0,0\n\nSource: our survey,,,\n",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_exports(seen, text):
    assert seen(text) == "a>b b>a b>c"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",a,b,c\na,0,1,NA\nb,1,0,1\nc,0,0,0\n", "a>b a?c b>a b>c"),
        (",a,b,c\na,0,1,\nb,1,0,0\nc,,0,0\n", "a-b a?c"),
        (",a,b,c\na,0,1,0\nb,,0,1\nc,,,0\n", "a-b b-c"),
        (",a,b,c\na,0\nb,1,0\nc,0,1,0\n", "a-b b-c"),
        (",a,b\na,0,1\nb,1,0\n", "a-b"),
        (",a,b\na,0,0\nb,0,0\n", "a b"),
        (",source,target,x\nsource,0,1,0\ntarget,1,0,0\nx,0,0,0\n", "source-target x"),
        (",007,7,NA\n007,0,1,0\n7,1,0,0\nNA,0,0,0\n", "007-7 NA"),
        (",X2,A.B,X1\n1,1,0,0\n2,0,0,1\nA B,0,0,0\n", "1-2 A B"),
        (",0,1,2\n0,0,1,0\n1,1,0,0\n2,0,0,0\n", "0-1 2"),
        ("0,1,2\n0,1,0\n1,0,0\n0,0,0\n", "0-1 2"),
        ("5 6 7\n5 0 1 0\n6 1 0 0\n7 0 0 0\n", "5-6 7"),
        ("0 5 6 7\n5 0 1 0\n6 1 0 0\n7 0 0 0\n", "5-6 7"),
        ("0 2 3\n2 0 0\n3 0 0\n", "0-1 0-2"),
        ("0 1\n1 0\n", "0-1"),
        ("3\n0 1 0\n1 0 0\n0 0 0\n", "0-1 2"),
        ("NA 1 0\n1 NA 0\n0 0 NA\n", "0-1 2"),
        (",1,0,0\n1,,0,0\n0,0,,0\n0,0,0,\n", "0-1 2 3"),
        ("0.0e+00 1.0e+00 nan\n1.0e+00 0.0e+00 0.0e+00\nnan 0.0e+00 0.0e+00\n", "0-1 0?2"),
    ],
)
def test_labels_gaps_and_direction(seen, text, expected):
    assert seen(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,0\n1,0,1\n", r"square.*\(2, 3\)"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,0\n1,0,0,0\n1,0,0,0\n", r"square.*\(5, 4\)"),
        (",a,b,c\na,0,1,0\nb,1,0,1\n", "square"),
        (",a,b,c\na,0,1,0\nb,1,0\nc,0,1,0\n", "line 3 has 2 values"),
        ("0 1 0 1\n1 0 1 0\n0 1 0\n1 0 0 0\n", "line 3 has 3 values"),
        (",a,b,c\na,0,1,0\nb,-1,0,1\nc,0,1,0\n", "'b' to 'a' on line 3 is negative"),
        ("0,1,0\n1,0,-1\n0,1,0\n", "line 2 is negative"),
        (",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", "'x' on line 3 is not a number"),
        ("0,1,0,1\n1,0,x,0\n0,1,0,0\n1,0,0,0\n", "'x' on line 2 is not a number"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nd,0,1,0\n", "row 'd' but no such column"),
        (",x,y,z\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "two-mode"),
        (",x,y\na,0,1\nb,1,0\nc,1,1\n", "square"),
        (",a,b,c,party\na,0,1,0,red\nb,1,0,1,red\nc,0,1,0,blue\n", "'party' holds text"),
        ("a,b,c,name\n0,1,0,a\n1,0,1,b\n0,1,0,c\n", "'name' holds text"),
        ("a,b,c,\n0,1,0,a\n1,0,1,b\n1,1,0,c\n", "line 2 has 4 values"),
        (",a,a,c\na,0,1,0\na,1,0,1\nc,0,1,0\n", "both named 'a'"),
    ],
)
def test_errors_name_the_cause(seen, text, message):
    with pytest.raises(InputError, match=message):
        seen(text)


def test_the_reading_of_blank_cells_is_said(notices):
    assert "3 blank cells as no edge" in notices(EXPORTS["blank for zero"])[0]
    assert "1 blank cell as not observed" in notices(",a,b,c\na,0,1,\nb,1,0,1\nc,0,0,0\n")[0]


@pytest.mark.parametrize("size", [4, 5, 12, 110])
@pytest.mark.parametrize("labels", ["words", "ids", "positions"])
def test_what_pandas_writes_comes_back(tmp_path, size, labels):
    rng = np.random.default_rng(size)
    ids = rng.permutation(size) + 3
    names = {"words": [f"v {i}" for i in ids], "ids": ids, "positions": range(size)}[labels]
    for top, separator, index, header in np.ndindex(2, 2, 2, 2):
        values = rng.integers(1, 2 + 8 * top, (size, size)) * (rng.random((size, size)) < 0.4)
        np.fill_diagonal(values, 0)
        frame = pd.DataFrame(values, index=names, columns=names)
        text = frame.to_csv(sep=",\t"[separator], index=bool(index), header=bool(header))
        network, _ = read(written(tmp_path, text), directed=True)
        assert (network.to_dense() == (values > 0)).all(), text
        assert network.names == (list(map(str, names)) if index or header else list(range(size)))
