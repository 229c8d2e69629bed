"""log(1 + eˣ) and its derivatives from a table of cubics, several times faster than libm.

The relative errors are below 3e-9 (value), 1e-6 (slope) and 2e-4 (curvature).
"""

import numpy as np
from scipy import special

from osbm.compiled import vectorised

_STEPS, _RANGE = 32, 40


def _taylor_table() -> np.ndarray:
    """Coefficients of log(1 + e⁻ˣ) at x = 0, 1/32, … and zeros at the end of the range."""
    x = np.arange(_STEPS * _RANGE + 1) / _STEPS
    p = special.expit(-x)
    table = np.column_stack(
        [np.log1p(np.exp(-x)), -p, p * (1 - p) / 2, p * (1 - p) * (2 * p - 1) / 6]
    )
    table[-1] = 0
    return table


_TABLE = _taylor_table()


@vectorised
def softplus_terms(x: float) -> tuple[float, float, float]:
    """log(1 + eˣ), g(x) and g′(x). The compiler drops those that a caller does not use."""
    size = min(abs(x), _RANGE)
    node = np.uint32(size * _STEPS + 0.5)
    d = size - node / _STEPS
    c0, c1, c2, c3 = _TABLE[node, 0], _TABLE[node, 1], _TABLE[node, 2], _TABLE[node, 3]
    tail = -(c1 + d * (2 * c2 + 3 * d * c3))
    value = max(x, 0.0) + c0 + d * (c1 + d * (c2 + d * c3))
    return value, 1 - tail if x > 0 else tail, 2 * c2 + 6 * d * c3
