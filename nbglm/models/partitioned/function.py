"""What `lm` and `glm` do with engine="dask"."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from nbglm.core.families import Family
from nbglm.core.irls import alias_tolerance
from nbglm.diagnostics.troubles import troubles
from nbglm.errors import ArgumentError
from nbglm.fit.call import Call, options_of, read_start
from nbglm.fit.generalized import Generalized
from nbglm.formula.parser import parse_formula
from nbglm.models.partitioned.fit import PartitionedFit
from nbglm.models.partitioned.model import PartitionedLeastSquares, PartitionedModel
from nbglm.models.partitioned.progress import progress
from nbglm.models.partitioned.rows import Rows
from nbglm.models.partitioned.scoring import Scoring
from nbglm.models.partitioned.source import Source


def fit_by_partition(
    function: Callable[..., Any],
    given: Mapping[str, Any],
    face: type[Generalized],
    family: Family,
    alias_tol: float | None = None,
) -> Any:
    """Fit for a function, given its `locals()` and its usual kind of fit. `alias_tol` is lm's."""
    options = options_of(function, given)
    if options.get("method", "irls").casefold() != "irls":
        raise ArgumentError('engine="dask" fits by Fisher scoring alone. Leave method= out.')
    for name in ("etastart", "mustart"):
        if options.get(name) is not None:
            raise ArgumentError(f'engine="dask" takes no {name}. Give coefficients in start=.')
    with progress(parse_formula(given["formula"]).label) as report:
        source = Source.of(given["data"])
        rows = Rows.of(source, given["formula"], family, options)
        tol = options.get("tol", 1e-8)
        scoring = Scoring(rows, tol, options.get("max_iter", 1), alias_tol or alias_tolerance(tol))
        kind = PartitionedLeastSquares if alias_tol else PartitionedModel
        model = kind.fit(scoring, read_start(options.get("start"), rows.frame), report)
    call = Call.of(function, rows.frame.formula, source.frame, **options)
    return PartitionedFit(face(model, call, [*rows.doubts, *troubles(model)]))
