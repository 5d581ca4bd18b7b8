"""The face of a model that is fitted by maximising a likelihood in several linear predictors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm._limits import check_limit
from nbglm.contract import Categorical, Simulating, meets
from nbglm.core.arguments import r_names
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.distributions import critical_value
from nbglm.core.randomness import Seed, entropy_of, generator
from nbglm.diagnostics.troubles import aliasing
from nbglm.display.displayed import Displayed, Result
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.effects.scales import limits_on
from nbglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    NbglmWarning,
    SeparationWarning,
    choose,
)
from nbglm.fit.generalized import refuse_second_fit
from nbglm.fit.members import figure, needs
from nbglm.fit.regression import Regression
from nbglm.formula.data import labelled, snapshot
from nbglm.formula.design import Encoded
from nbglm.formula.rows import PerRow
from nbglm.formula.wording import in_words
from nbglm.inference import likelihood_ratios
from nbglm.inference import summary as reports
from nbglm.inference.covariance import Covariance, read_covariance
from nbglm.inference.term_tests import read_type
from nbglm.likelihood import Maximised
from nbglm.resampling.running import check_count


def troubles(model: Maximised, cause: str) -> list[NbglmWarning | None]:
    """Return what a reader must be told. `cause` explains infinite estimates, with the mend."""
    infinite = model.names[model.runs_off].tolist()
    gravest: NbglmWarning | None = None
    if infinite and cause:
        gravest = SeparationWarning(
            f"There is no finite estimate of {in_words(infinite)}: the numbers shown are where the "
            f"search stopped, and their standard errors and p-values mean nothing. {cause}"
        )
    elif not model.converged:
        gravest = ConvergenceWarning(
            f"The fit did not converge in {model.maximum.iterations} iterations, so its numbers "
            "are not to be trusted. Drop terms, or look for wild values in the data."
        )
    return [aliasing(model), gravest]


class MaximisedFit(Regression):
    """A fit of categories, or of counts with zeros. A kind adds its `_text` in R's layout."""

    _model: Maximised

    nobs: int = figure("n", "The number of observations. For categories, whole weights count.")
    deviance: float = figure("deviance", "Minus twice the log-likelihood.")
    iterations: int = figure("maximum.iterations", "The number of Newton steps taken.")

    @property
    @needs(Categorical)
    def categories(self) -> list[str]:
        """The categories of the response, in order."""
        return list(self._as(Categorical).categories)

    @property
    def coef(self) -> pd.Series:
        """The coefficients, NaN where aliased. `tidy` and `vcov` add any thresholds or log θ."""
        return super().coef.iloc[self._model.usual_columns]

    @property
    def se(self) -> pd.Series:
        """The standard errors of `coef`."""
        return super().se.iloc[self._model.usual_columns]

    @property
    def fitted(self) -> Any:
        """The fitted means, or a frame of the probability of each category."""
        return self._labelled(self._model.mu, None, "fitted")

    def residuals(self, type: str | None = None, *, seed: Seed = None) -> Any:
        """Return the residuals, on the data's own index.

        Parameters
        ----------
        type : {"response", "pearson", "deviance", "quantile"}
            For categories, "response" (the default) and "pearson" have a column for each, and
            "deviance" is one number with no sign. Counts have "pearson" (the default), "response"
            and randomised "quantile" residuals, which are standard normal if the model is right.
        seed : int or Generator, optional
            For quantile residuals.

        Examples
        --------
        >>> from nbglm import datasets, multinom
        >>> multinom("gear ~ mpg", datasets.load("mtcars")).residuals().shape
        (32, 3)
        """
        kinds = self._model.residual_kinds
        kind = choose("type", kinds[0] if type is None else type, kinds)
        rng = generator(seed) if kind == "quantile" else None
        return self._labelled(self._model.residuals(kind, rng), None, kind)

    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
    def predict(  # type: ignore[override]
        self,
        new: Any = None,
        type: str | None = None,
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: PerRow = None,
    ) -> Any:
        """Predict the category of new rows, or the probability of each.

        Parameters
        ----------
        new : data frame or dict, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"class", "response", "probs", "link"}
            The likeliest category; the probabilities, under either name; or the linear predictors.
            As in R the default is "class", unless errors or intervals are asked for.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence"}, optional
            An interval for each value. That of a probability is made on the logit scale.
        level : float
            The interval's coverage.
        offset : array or str, optional
            The new rows' values of an offset that was given to the fit as an array.

        Returns
        -------
        A Series, or a frame with a column for each category. If more is asked, they are under the
        headings `fit`, `se_fit`, `lwr` and `upr`.

        Examples
        --------
        >>> from nbglm import datasets, multinom
        >>> fit = multinom("gear ~ mpg", datasets.load("mtcars"))
        >>> fit.predict({"mpg": [15, 30]}).tolist()
        ['3', '4']
        """
        model, with_se = self._model, bool(se_fit or interval)
        usual = "response" if with_se else "class"
        type = choose("type", type or usual, ["class", "response", "probs", "link"])
        rows = self._encoded(new, offset)
        encoded = rows or model.frame.encoded()
        if type == "class":
            if with_se:
                raise ArgumentError('A class has no standard error. Use type="response".')
            codes = self._labelled(1.0 * model.mean(encoded).argmax(axis=1), rows, "fit")
            return self._as_categories(codes)
        if type != "link":
            if not with_se:
                return self._labelled(model.mean(encoded), rows, "fit")
            means, by_beta = model.mean_gradient(encoded)
            return self._predictions(means, by_beta, "logit", rows, se_fit, interval, level)
        parts = model.predictors(encoded)
        values = np.column_stack([part.at(model.beta) for part in parts])
        slopes = [np.broadcast_to(unit, values.shape) for unit in np.eye(len(parts))]
        gradient = model.chain_rule(encoded, slopes) if with_se else None
        return self._predictions(values, gradient, "identity", rows, se_fit, interval, level)

    def augment(self, new: Any = None, type: str = "response") -> pd.DataFrame:
        """Return the rows that were fitted, with `fitted` and `resid` beside them.

        For counts they are the mean and the Pearson residual. For categories they are the
        likeliest one and the deviance residual, and each probability follows, as in `prob_High`.

        Parameters
        ----------
        new : data frame or dict, optional
            Other rows, which get no `resid`.
        type : {"response"}
            The only scale. `predict` has the others.

        Examples
        --------
        >>> from nbglm import datasets, multinom
        >>> list(multinom("gear ~ mpg", datasets.load("mtcars")).augment())[-5:]
        ['fitted', 'resid', 'prob_3', 'prob_4', 'prob_5']
        """
        choose("type", type, ["response"])
        data = None if new is None else snapshot(new)
        has_categories = meets(self._model, Categorical)
        columns = {"fitted": self.predict(data)}
        if new is None:
            columns["resid"] = self.residuals("deviance" if has_categories else None)
        if has_categories:
            columns |= self.predict(data, "response").add_prefix("prob_").items()
        frame = self._beside_data(columns, data)
        return frame.assign(fitted=columns["fitted"].array)

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses from the fitted distribution.

        Parameters
        ----------
        nsim : int
            The number of responses to draw for each row.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        A frame with the columns `sim_1`, `sim_2` and so on. Where a row stands for several cases
        of categories, each of those has a column of counts for each category.

        Examples
        --------
        >>> from nbglm import datasets, multinom
        >>> multinom("gear ~ mpg", datasets.load("mtcars")).simulate(2, seed=1).shape
        (32, 2)
        """
        if not meets(type(self._model), Categorical):
            return super().simulate(nsim, seed=seed)
        model, count = self._model, len(self.categories)
        draws = _simulated_counts(self._as(Simulating), nsim, seed)
        names = [f"sim_{number}" for number in range(1, len(draws) + 1)]
        if np.nanmax(draws.sum(axis=2)) > 1:
            return pd.concat([self._labelled(d, None, "") for d in draws], axis=1, keys=names)
        codes = model.frame.by_row(dict(zip(names, draws @ np.arange(count), strict=True)))
        columns = {name: self._as_categories(codes[name]).array for name in names}
        return pd.DataFrame(columns, codes.index)

    def anova(
        self, test: str | None = None, *, type: int | str = 1, vcov: str | ArrayLike | None = None
    ) -> Result:
        """Test each term, with all the coefficients that it has in any part of the model.

        Parameters
        ----------
        test : {"Chisq", "LRT", "Wald", "none"}, optional
            By default the likelihood ratio, under either name. "Wald" is for types 2 and 3, and
            "none" for type 1.
        type : {1, 2, 3}
            1 adds the terms in turn. As in `car::Anova`, 2 tests each term after all that do not
            contain it, and 3 after all the others.
        vcov : str or matrix, optional
            A name such as "HC1", or a covariance matrix, for Wald tests.

        Examples
        --------
        >>> from nbglm import datasets, multinom
        >>> multinom("gear ~ mpg", datasets.load("mtcars")).anova(type=2).to_frame().round(2)
             LR Chisq  Df  Pr(>Chisq)
        mpg     18.57   2         0.0
        """
        refuse_second_fit(test)
        kind, model = read_type(type, test, vcov), self._model
        if kind == 1:
            return likelihood_ratios.sequential(model, test, self._warnings)
        covariance = read_covariance(model, vcov)
        return likelihood_ratios.marginal(model, kind, test, covariance, self._warnings)

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        fits = [self, *others]
        if any(fit._call.function is not self._call.function for fit in others):
            raise ArgumentError(
                "anova tests fits of one kind, since others are not nested in the usual way. "
                "Compare them by AIC with compare()."
            )
        models, df_residual = [f._model for f in fits], [f._anova_df_residual for f in fits]
        warnings = list(dict.fromkeys(text for fit in fits for text in fit._warnings))
        return likelihood_ratios.nested(models, test, df_residual, names, warnings)

    @property
    def _anova_df_residual(self) -> float:
        return self.df_residual

    def _encoded(self, new: Any, offset: PerRow) -> Encoded | None:
        if new is None and offset is not None:
            raise ArgumentError("offset= is for new rows. Give the rows too, or use update().")
        return None if new is None else self._model.encode(new, offset)

    def _labelled(self, values: Any, rows: Encoded | None, name: str) -> Any:
        """Label a column, a dict of them, or one for each of the last few categories."""
        if not isinstance(values, dict) and values.ndim == 2:
            values = dict(zip(self.categories[-values.shape[1] :], values.T, strict=True))
        if rows is None:
            return self._model.frame.by_row(values, name)
        return labelled(values, rows.index, rows.complete, name)

    def _as_categories(self, codes: pd.Series) -> pd.Series:
        values = pd.Categorical.from_codes(codes.fillna(-1).astype(int), dtype=self._dtype())
        return pd.Series(values, codes.index, name=codes.name)

    def _predictions(
        self,
        values: Floats,
        gradient: Floats | None,
        scale: str,
        rows: Encoded | None,
        se_fit: bool,
        interval: str | None,
        level: float,
    ) -> Any:
        """Label n × K values, with delta-method errors and intervals symmetric on some `scale`."""
        columns, reach = {"fit": values}, critical_value(level)
        if gradient is not None:
            se = np.linalg.norm(gradient @ self._model.root, axis=2)
            if se_fit:
                columns["se_fit"] = se
            if interval:
                choose("interval", interval, ["confidence"])
                columns["lwr"], columns["upr"] = limits_on(scale, values, reach * se)
        parts = [
            self._labelled(v[:, 0] if v.shape[1] == 1 else v, rows, name)
            for name, v in columns.items()
        ]
        return parts[0] if gradient is None else pd.concat(parts, axis=1, keys=list(columns))

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        report = super()._report(covariance, in_full)
        table = reports.coefficients(self._model, covariance) if in_full else None
        return replace(report, text=partial(self._lines, table, covariance.notes))

    def _lines(self, table: Table | None, notes: Sequence[str]) -> reports.Lines:
        missing = [line.strip() for line in reports.missing_lines(self._model)]
        return ["Call:", str(self._call), "", *self._text(table), *missing, *notes]

    def _facts(self) -> list[Fact]:
        parameters = f"on {self._model.n_parameters:,} parameters"
        return [Fact("Log-likelihood", self.loglik, parameters), Fact("AIC", self.aic)]

    def _glance(self) -> dict[str, float]:
        return {"edf": self._model.n_parameters}

    # Hooks.

    def _text(self, table: Table | None) -> reports.Lines:
        """Return R's layout after the call: of the summary with this table, or else of the fit."""
        raise NotImplementedError

    def _dtype(self) -> pd.CategoricalDtype:
        return pd.CategoricalDtype(self.categories)


def _simulated_counts(model: Simulating, nsim: int, seed: Seed) -> Floats:
    """Return nsim × n × K counts, drawn in turn so that a longer run begins with a shorter."""
    response, nsim = model.response, check_count("nsim", nsim, least=1)
    cells, used = nsim * response.y.size, np.flatnonzero(response.weights)
    check_limit("cells", cells, f"{nsim:,} simulations need {cells:,} numbers")
    sizes = (response.weights if response.trials is None else response.trials)[used]
    rng, counts = generator(entropy_of(seed)), np.full((nsim, *response.y.shape), np.nan)
    for each in counts:
        each[used] = np.rint(model.draw(used, sizes, rng, 1)[0] * sizes[:, None])
    return counts


def some_rows(table: Table, rows: Ints | Bools | slice, labels: Sequence[str]) -> Table:
    """Return part of a table of coefficients, under other labels."""
    columns = [replace(column, values=np.asarray(column.values)[rows]) for column in table.columns]
    return Table(columns, list(labels), max_rows=table.max_rows)


def deviance_lines(fit: MaximisedFit) -> list[str]:
    figures = {"Residual Deviance": fit.deviance, "AIC": fit.aic}
    return ["", *(f"{name}: {reports.significant(value, 7)}" for name, value in figures.items())]
