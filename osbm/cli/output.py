"""What the commands print and write."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def tell(message: str) -> None:
    """A line on standard error. Control characters, as in a file's names, are spelt out."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in message), file=sys.stderr)


@contextmanager
def printing(text: object) -> Iterator[None]:
    """Print once the block has written its files, or failed: a closed pipe loses nothing."""
    try:
        yield
    finally:
        print(text)


def _plain(value: Any) -> Any:
    if hasattr(value, "reset_index"):
        value = value.reset_index(drop=not any(value.index.names)).to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON: a table is a list of rows, and a number that is not finite is null."""
    return json.dumps(_plain(record), indent=1, allow_nan=False, default=str)


def write_tables(folder: Path, tables: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    """Each table as CSV, and the whole record as results.json."""
    from osbm.io.output import write_atomic, write_csv

    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_atomic(folder / "results.json", as_json(record) + "\n")
