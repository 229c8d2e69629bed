"""Progress bars on standard error."""

import sys

from tqdm import tqdm


def progress_bar(label: str, total: int, enabled: bool) -> tqdm:
    """A bar to use in a `with` block. Work that ends within two seconds shows nothing."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        desc=label,
        total=total,
        disable=not enabled,
        delay=2,
        leave=not terminal,
        mininterval=0.2 if terminal else 5,
        miniters=0,
        bar_format="{desc}: {percentage:3.0f}%|{bar:24}| {n_fmt}/{total_fmt} [{elapsed}]",
    )
