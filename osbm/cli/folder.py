"""The folder of `--out`, in which one run's files replace an earlier run's as a set.

A run lists its files in `results.json`. That is how a later run, of any command, tells osbm's
files from the user's, so a new file or a new command needs no entry here.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from osbm.cli.output import as_json
from osbm.io.drafts import draft_in
from osbm.io.output import FileError, prepare_output, read_record, write_atomic, write_csv

RECORD = "results.json"

# A record without a list of files is known by a key that only its command writes.
_FIT_TABLES = "selection.csv memberships.csv intervals.csv"
_UNLISTED_FILES = {
    "verdict": f"validation.nc report.html {_FIT_TABLES} evidence.csv classes_in_use.csv "
    "diagnostics.csv predictive_checks.csv held_out.csv",
    "il_osbm": f"selection.nc {_FIT_TABLES}",
    "confusion_il_osbm": "networks.csv accuracy.csv confusion_il_osbm.csv confusion_il_osbm.png "
    "confusion_corrected.csv confusion_corrected.png distance.png",
    "coverage": "networks.csv summary.csv coverage.csv coverage.png",
    "uniformity": "networks.csv uniformity.csv calibration.png",
    "W": "network.net memberships.csv",
}


class ResultsFolder:
    """A folder that is checked before any work, and written once the work is done.

    Args:
        path: The folder, which is made if need be.
        names: The files that the run will write, besides `results.json`.
        force: Whether earlier results may be replaced. Without it, finding any of `names` or
            `results.json` is an error.
        inputs: Files that the run reads, which stay even if an earlier run wrote them.
    """

    def __init__(
        self, path: Path, names: Iterable[str], force: bool, inputs: Iterable[str | None] = ()
    ) -> None:
        self.path = prepare_output(path, [*names, RECORD], force)
        self._force = force
        self._inputs = {os.path.realpath(os.path.expanduser(file)) for file in inputs if file}

    @contextmanager
    def replacing(
        self, tables: Mapping[str, pd.DataFrame], record: Mapping[str, object]
    ) -> Iterator[Path]:
        """Write each table as CSV, the record as JSON, and what the block puts in the given folder.

        Nothing is replaced or removed until all of these are complete.
        """
        try:
            with draft_in(self.path) as draft:
                draft.mkdir()
                yield draft
                for name, table in tables.items():
                    write_csv(table, draft / f"{name}.csv")
                names = sorted(os.listdir(draft))
                write_atomic(draft / RECORD, as_json({**record, "files": names}) + "\n")
                prepare_output(self.path, names, force=True)
                stale = self._earlier_files() - {*names, RECORD}
                try:
                    self._exchange(draft, names, stale)
                except KeyboardInterrupt:  # Half of each set would be worse than a late stop.
                    self._exchange(draft, names, stale)
                    raise
        except OSError as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
            raise FileError(
                f"Cannot write results to {self.path}: {cause.strerror or cause}".rstrip(".") + "."
            ) from error

    def _earlier_files(self) -> set[str]:
        record = read_record(self.path / RECORD) if self._force else {}
        listed = record.get("files")
        if not isinstance(listed, list):
            known = (files for key, files in _UNLISTED_FILES.items() if key in record)
            listed = next(known, "").split() if "seed" in record else []
        return {
            file.name
            for file in self.path.iterdir()
            if file.name in listed and file.is_file() and os.path.realpath(file) not in self._inputs
        }

    def _exchange(self, draft: Path, names: list[str], stale: set[str]) -> None:
        for name in stale:
            (self.path / name).unlink(missing_ok=True)
        for name in [*names, RECORD]:
            new, target = draft / name, self.path / name
            if not new.exists():
                continue
            if target.is_symlink():
                write_atomic(target, new.read_bytes())
            else:
                with suppress(OSError):
                    shutil.copymode(target, new)
                os.replace(new, target)
