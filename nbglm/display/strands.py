"""Many curves as one layer."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nbglm.display.thinning import Floats, floats


def end_to_end(x: ArrayLike, curves: NDArray[np.floating]) -> tuple[Floats, Floats]:
    """The x and y of a `Line` that draws each row of `curves`, with a gap before the next."""
    gaps = np.full((len(curves), 1), np.nan)
    return np.tile(np.pad(floats(x), (0, 1), "edge"), len(curves)), np.hstack(
        [curves, gaps]
    ).ravel()
