"""Progress bars on standard error."""

import sys
import threading
import time
from typing import Any, Self

from tqdm import tqdm

DELAY = 2


class _LiveBar(tqdm):
    """A bar that also shows, and keeps its clock going, during one long step."""

    last_print_t: float

    def __enter__(self) -> Self:
        self._ended = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        if not self.disable:
            self._ticker.start()
        return self

    def _tick(self) -> None:
        while not self._ended.wait(max(DELAY, 2 * self.mininterval)):
            if time.time() - self.last_print_t > max(1, self.mininterval):
                self.last_print_t = time.time()
                self.refresh()

    def __exit__(self, *details: Any) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        self.close()


def progress_bar(label: str, total: int, enabled: bool) -> tqdm:
    """A bar to use in a `with` block. Work that ends within two seconds shows nothing."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return _LiveBar(
        desc=label,
        total=total,
        disable=not enabled,
        delay=DELAY,
        leave=not terminal,
        mininterval=0.2 if terminal else 5,
        miniters=0,
        bar_format="{desc}: {percentage:3.0f}%|{bar:24}| {n_fmt}/{total_fmt} [{elapsed}]",
    )
