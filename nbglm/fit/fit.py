"""What every fit has, and its methods that fit the model again."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.contract import (
    Likelihood,
    Linked,
    Model,
    Parametric,
    Predicting,
    Refitting,
    Termwise,
    Variant,
)
from nbglm.core.arguments import r_names
from nbglm.core.randomness import Seed
from nbglm.diagnostics.box_cox import BoxCox, why_no_box_cox
from nbglm.diagnostics.check.finding import Finding
from nbglm.diagnostics.check.page import Check, check_model
from nbglm.diagnostics.residual_tests import ResidualTests, examine, why_no_tests
from nbglm.diagnostics.roc import Roc, roc_of_fit, roc_of_new, why_no_roc
from nbglm.display.displayed import Displayed, Result
from nbglm.errors import (
    ArgumentError,
    ArgumentTypeError,
    FitError,
    NbglmWarning,
    UndefinedError,
    warn,
)
from nbglm.fit.call import Call
from nbglm.fit.members import Lacking, figure, needs, refused, unless, withdraw_unmet
from nbglm.formula.data import Dataset, snapshot
from nbglm.formula.design import Encoded
from nbglm.formula.rows import PerRow
from nbglm.formula.slips import idle_removals
from nbglm.formula.terms import Terms, update_formula
from nbglm.resampling.replicates import USUAL_B
from nbglm.resampling.subject import Plan, Subject
from nbglm.selection.single_terms import add_each, drop_each, read_criterion
from nbglm.selection.stepwise import Search, Steps

if TYPE_CHECKING:
    from nbglm.resampling.result import Bootstrap
    from nbglm.resampling.validation import CrossValidation

P = TypeVar("P")

# As R and statsmodels have them.
_NAMES_ELSEWHERE = {
    "coefficients": "coef",
    "params": "coef",
    "bse": "se",
    "fitted_values": "fitted",
    "fittedvalues": "fitted",
    "resid": "residuals",
    "rsquared": "r_squared",
    "conf_int": "confint",
}


class Fit(Displayed):
    """A fit. It cannot be changed, and later edits to the data do not reach it."""

    _model: Model
    _call: Call
    _warnings: tuple[str, ...]

    def __init_subclass__(cls, model: type | None = None) -> None:
        """A kind of fit names its class of `model`, and keeps the methods that this can serve."""
        if model is not None:
            withdraw_unmet(cls, model)

    def __init__(
        self, model: Model, call: Call, warnings: Iterable[NbglmWarning | None] = ()
    ) -> None:
        """Give the warnings, and keep them with those that the frame gave already."""
        given = [warning for warning in warnings if warning is not None]
        for warning in given:
            warn(warning)
        texts = tuple(map(str, (*model.frame.warnings, *given)))
        vars(self).update(_model=model, _call=call, _warnings=texts)

    def __setattr__(self, name: str, value: object) -> None:
        raise UndefinedError(f"A fit cannot be changed. Use update() for a new one, not {name} =.")

    def __dir__(self) -> list[str]:
        lacking = {name for name, value in vars(type(self)).items() if isinstance(value, Lacking)}
        return [
            name for name in super().__dir__() if name not in lacking and not refused(self, name)
        ]

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            ours = _NAMES_ELSEWHERE.get(name)
            if ours and hasattr(type(self), ours):
                raise UndefinedError(f'A fit has no "{name}". Here it is called {ours}.')
            return object.__getattribute__(self, name)  # for the usual error, or a property's own

    nobs: int = figure("n", "The number of rows used, leaving out any of zero weight.")
    deviance: float = figure("deviance", "The residual deviance, sum of squares or REML criterion.")
    df_residual: float = figure("df_residual", "The residual degrees of freedom.")
    converged: bool = figure("converged", "Whether the iterations met their tolerance.")
    loglik: float = figure("loglik", "The log-likelihood, NaN for a quasi family.", Likelihood)

    @property
    def formula(self) -> str:
        """The formula as R would print it, with any dot written out."""
        return self._model.frame.written

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave, which its tables repeat."""
        return list(self._warnings)

    @property
    def fitted(self) -> pd.Series:
        """The fitted means, on the scale of the response."""
        return self._model.frame.by_row(self._model.mu, "fitted")

    @property
    @needs(Linked)
    def hat(self) -> pd.Series:
        """The leverages: the diagonal of the hat matrix."""
        return self._model.frame.by_row(self._as(Linked).hat, "hat")

    @property
    @needs(Likelihood)
    def aic(self) -> float:
        """Akaike's criterion, as R's `AIC`. An estimated dispersion counts as a parameter."""
        return -2 * self.loglik + 2 * self._as(Likelihood).n_parameters

    @property
    @needs(Likelihood)
    def bic(self) -> float:
        """Schwarz's criterion, as R's `BIC`. Rows of zero weight are not counted."""
        return -2 * self.loglik + math.log(self.nobs) * self._as(Likelihood).n_parameters

    def glance(self) -> pd.DataFrame:
        """Return one row of figures about the whole fit, with broom's columns.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).glance()[["r_squared", "nobs"]].round(3)
           r_squared  nobs
        0      0.651    50
        """
        figures = self._glance()
        for name in ("loglik", "aic", "bic", "deviance", "df_residual", "nobs"):
            figures[name.replace("loglik", "log_lik")] = getattr(self, name, math.nan)
        return pd.DataFrame([figures])

    def update(self, formula: str | None = None, **changes: Any) -> Self:
        """Fit again with another formula or other arguments.

        Parameters
        ----------
        formula : str, optional
            A dot stands for what was there: ``". ~ . + x"``, or ``"~ . - x"``.
        **changes
            Any argument of the function that made this fit, `data` included.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("mpg ~ wt", datasets.load("mtcars")).update("~ . + hp").formula
        'mpg ~ wt + hp'
        """
        call = self._call
        if formula is not None:
            terms, change = self._model.frame.terms, formula
            formula = update_formula(terms.formula, change)
            for warning in idle_removals(terms, change):
                warn(warning)
        formula, dropped = formula or call.formula, self._superseded(changes)
        if "start" in call.options and "start" not in changes:
            with suppress(ArgumentError, FitError):  # the old start may not suit the new model
                return call.repeat(formula, changes, dropped)
            dropped = [*dropped, "start"]
        return call.repeat(formula, changes, dropped)

    @needs(Termwise)
    def drop1(
        self,
        scope: str | Sequence[str] | None = None,
        *,
        test: str | None = None,
        criterion: str | float = "aic",
    ) -> Result:
        """Tabulate the fit without each term in turn, as R's `drop1` does.

        Parameters
        ----------
        scope : str or list of str, optional
            A formula or list of the terms to drop. By default, those inside no interaction.
        test : {"Chisq", "LRT", "F", "Rao", "none"}, optional
            By default "Chisq" (the same as "LRT") where the family fixes the dispersion, and "F"
            where it is estimated.
        criterion : {"aic", "bic"} or number
            A number is the penalty for each coefficient, R's `k`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool + tension", datasets.load("warpbreaks"), "poisson")
        >>> fit.drop1().to_frame()["LRT"].dropna().round(2).to_dict()
        {'wool': 16.04, 'tension': 70.94}
        """
        return drop_each(self._as(Parametric), scope, test, criterion, self._warnings)

    @needs(Termwise)
    def add1(
        self,
        scope: str | Sequence[str] | None = None,
        *,
        test: str | None = None,
        criterion: str | float = "aic",
    ) -> Result:
        """Tabulate the fit with each of some other terms in turn, as R's `add1` does.

        Parameters
        ----------
        scope : str or list of str, optional
            A formula or list of terms, in which a dot stands for the model's own. An interaction
            waits for the terms inside it. The default is ``"~ .^2"``, the two-way interactions.
        test, criterion
            As for `drop1`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt", datasets.load("mtcars"))
        >>> fit.add1("~ . + hp + am").to_frame()["AIC"].round(2).to_dict()
        {'<none>': 73.22, 'hp': 63.84, 'am': 75.22}
        """
        return add_each(self._as(Parametric), scope, test, criterion, self._warnings)

    @needs(Termwise)
    @r_names(k='criterion="bic", or criterion=k', trace="nothing: the result is the path")
    def step(
        self,
        scope: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        direction: str | None = None,
        criterion: str | float = "aic",
    ) -> Steps[Self]:
        """Add or drop the best term until no move lowers the criterion, as R's `step` does.

        No term is dropped from inside an interaction, and every model uses the same rows.

        Parameters
        ----------
        scope : str, list of str or dict, optional
            The largest model, as a formula in which a dot stands for the present terms. A dict
            gives "upper" and "lower", the terms that must stay.
        direction : {"both", "backward", "forward"}, optional
            As in R, "backward" if there is no scope and "both" if there is one.
        criterion : {"aic", "bic"} or number
            A number is the penalty for each coefficient, R's `k`.

        Returns
        -------
        The table of the path. Its `fit` is the chosen model.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("mpg ~ wt + hp + disp + drat", datasets.load("mtcars")).step().fit.formula
        'mpg ~ wt + hp'
        """
        model = self._as(Parametric)
        name, penalty = read_criterion(model, criterion)
        return Steps(model, Search.of(model, scope, direction, penalty), name, self._with_terms)

    @needs(Refitting)
    @r_names(R="B=")
    def bootstrap(
        self,
        method: str = "pairs",
        B: int = USUAL_B,
        *,
        statistic: Callable[[Any], Any] | None = None,
        se: Callable[[Any], Any] | None = None,
        seed: Seed = None,
        indices: Any = None,
        strata: Any = None,
        cluster: Any = None,
        reselect: bool = False,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Bootstrap the coefficients, a smoother's curves, or any function of the refit.

        Parameters
        ----------
        method : {"pairs", "residual", "wild", "parametric"}
            Draw the rows; add drawn residuals to the fitted means; give each row's own residual a
            random sign; or simulate from the fitted distribution. "residual" and "wild" are for
            Gaussian models.
        B : int
            The number of replicates. With one seed, a longer run begins with the shorter one.
        statistic : function, optional
            Takes a refit, and returns a number, or an array, Series or dict of numbers.
        se : function, optional
            Takes a refit and returns the statistic's standard errors, for studentized intervals.
        seed : int or Generator, optional
            Makes the run repeatable.
        indices : array, optional
            The rows or residuals to draw: for each replicate, a row of positions among the `nobs`
            rows of the fit, counted from 0.
        strata : array or str, optional
            Rows or residuals are drawn within these groups. Like `cluster`, it is a value for each
            row of the data, a column's name or an R expression.
        cluster : array or str, optional
            These groups are drawn whole by "pairs", and share one sign under "wild".
        reselect : bool
            Whether smoothness that the data chose is chosen again in each replicate.
        n_jobs : int, optional
            The number of joblib workers, or -1 for all. It does not change the result.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.bootstrap("wild", seed=1).se.round(1).tolist()[1]
        0.4
        >>> boot = fit.bootstrap(B=99, statistic=lambda refit: refit.r_squared, seed=1)
        >>> round(boot.estimate, 3)
        0.651
        """
        from nbglm.resampling.model_bootstrap import bootstrap_model

        plan = Plan(seed, strata, cluster, n_jobs, B, indices)
        return bootstrap_model(self._subject(reselect), method, statistic, se, plan)

    @needs(Refitting)
    def cross_validate(
        self,
        k: int | str = 10,
        *,
        loss: str | Callable[[Any, Any], Any] = "squared",
        seed: Seed = None,
        folds: Any = None,
        strata: Any = None,
        cluster: Any = None,
        n_jobs: int | None = None,
    ) -> CrossValidation:
        """Estimate the error of prediction, by predicting each fold from a fit to the others.

        Knots, scaling, smoothness and θ are all chosen again without the fold.

        Parameters
        ----------
        k : int or "loo"
            The number of folds; "loo" leaves out one row, or one cluster, at a time.
        loss : {"squared", "absolute", "deviance", "misclassification"} or function
            The loss whose weighted mean is the result's `error`. A function takes arrays of
            responses and predicted means, and returns each row's loss.
        seed : int or Generator, optional
            Deals the folds. Models of the same rows get the same folds from the same seed.
        folds : array or str, optional
            Each row's fold, in place of `k`. Like `strata` and `cluster`, it is a value for each
            row of the data, a column's name or an R expression.
        strata : array or str, optional
            Groups to spread evenly over the folds. Several, as in "~ a + b", are crossed.
        cluster : array or str, optional
            Groups to keep together in one fold.
        n_jobs : int, optional
            The number of joblib workers, or -1 for all. It does not change the result.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> round(lm("dist ~ speed", datasets.load("cars")).cross_validate("loo").error, 1)
        246.4
        """
        from nbglm.resampling.validation import cross_validate

        to_rows = partial(self._call.model_of_rows, self._model.frame)
        plan = Plan(seed, strata, cluster, n_jobs)
        return cross_validate(self._subject(), to_rows, k, loss, folds, plan)

    def check(self, *, seed: Seed = None) -> Check:
        """Return one page of the diagnostics that suit this model.

        Each panel says what it shows for this fit and, if something is amiss, what to try.
        `flagged` names those panels, and `to_frame()` has the sentences.

        Parameters
        ----------
        seed : int or Generator, optional
            For the simulated responses, and for the sample of rows from a large fit.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool * tension", datasets.load("warpbreaks"), "poisson")
        >>> "Dispersion" in fit.check(seed=1).flagged
        True
        """
        return check_model(self._model, seed, self._checks(), self._warnings)

    @unless(why_no_tests)
    def residual_tests(self, *, vcov: str | None = None) -> ResidualTests:
        """Test the assumptions of least squares, or those of a model for counts.

        Least squares gets the Breusch-Pagan, Durbin-Watson, Shapiro-Wilk and RESET tests. Counts
        get tests for overdispersion and excess zeros.

        Parameters
        ----------
        vcov : str, optional
            A name such as "HC3" or "HAC", for a RESET that does not assume well-behaved errors.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> tests = lm("dist ~ speed", datasets.load("cars")).residual_tests()
        >>> tests.to_frame()["p_value"].round(3).to_dict()
        {'Breusch-Pagan': 0.073, 'Durbin-Watson': 0.095, 'Shapiro-Wilk': 0.022, 'RESET': 0.222}
        """
        return examine(self._as(Linked), vcov, self._warnings)

    @unless(why_no_box_cox)
    def box_cox(self, *, level: float = 0.95) -> BoxCox:
        """Profile the likelihood of the power λ for the response, as MASS's `boxcox` does.

        The result has `lam`, its `interval` at the given `level`, and `explore()`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> round(lm("dist ~ speed", datasets.load("cars")).box_cox().lam, 2)
        0.43
        """
        return BoxCox(self._as(Parametric), level, self.update, self._warnings)

    @unless(why_no_roc)
    def roc(
        self, new: Any = None, *, weights: PerRow = None, offset: Any = None, level: float = 0.95
    ) -> Roc:
        """Return the ROC curve, with its `auc`, `auc_interval`, `confusion` and `explore()`.

        Parameters
        ----------
        new : data frame, or the result of `cross_validate`, optional
            New rows with their outcomes, or this fit's held-out predictions. By default the fitted
            rows, which flatter the model.
        weights, offset : array, optional
            For new rows, if the fit had them as arrays. R expressions follow the data.
        level : float
            The coverage of DeLong's interval.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("Kyphosis ~ Age + Start", datasets.load("kyphosis"), "binomial")
        >>> round(fit.roc().auc, 3), round(fit.roc(fit.cross_validate("loo")).auc, 3)
        (0.824, 0.794)
        """
        from nbglm.resampling.validation import CrossValidation

        if new is not None and not isinstance(new, CrossValidation):
            own = self._call.options.get("weights")
            # A kind's own predict may do more than its model's mean, such as add groups' effects.
            predicted = cast(Any, self).predict(new, type="response", offset=offset)
            return roc_of_new(self._model, new, predicted, own, weights, level)
        if weights is not None or offset is not None:
            raise ArgumentError("weights and offset are for new rows. The fit's own have theirs.")
        if new is not None and new._heading.code != self.formula:
            raise ArgumentError("That cross-validation is of another fit. Call roc() on that one.")
        held_out = None if new is None else new.predictions
        return roc_of_fit(self._model, held_out, level, self._warnings)

    def _as(self, protocol: type[P]) -> P:
        """Return the model, in a method that `needs` the Protocol."""
        return cast(P, self._model)

    def _with_terms(self, terms: Terms) -> Self:
        frame = self._model.frame
        return self if terms is frame.terms else self._call.with_terms(frame, terms)

    def _subject(self, reselect: bool = False) -> Subject:
        present = partial(self._of_variant, reselect)
        return Subject(self._as(Refitting), self.formula, self._warnings, present, reselect)

    def _of_variant(self, reselect: bool, model: Model, variant: Variant | None) -> Self:
        """Return the fit that a user's statistic sees: this one, or its refit to a variant."""
        if variant is None:
            return self
        own = self._call
        call = _VariantCall(
            own.function, own.formula, own.data, own.options, self, variant, reselect
        )
        return type(self)(model, call)

    def _beside_data(self, columns: Mapping[str, pd.Series], new: Dataset | None) -> pd.DataFrame:
        """Return the `new` rows, or those that were fitted, followed by some columns."""
        own = self._model.frame
        data = own.data.take(own.reported_rows()[0]) if new is None else new
        frame = data.to_frame().rename(columns={name: f"{name}_data" for name in columns})
        return frame.assign(**{name: column.to_numpy() for name, column in columns.items()})

    # Hooks.

    def _glance(self) -> dict[str, float]:
        """Return the columns of `glance` that come before the shared ones."""
        return {}

    def _checks(self) -> list[Finding]:
        """Return the panels of `check` that only this kind of fit has."""
        return []

    def _superseded(self, changes: Mapping[str, Any]) -> Collection[str]:
        """Return the arguments of the fit's call that some changes make obsolete."""
        return ("link", "variance", "theta") if "family" in changes else ()

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        """Test this fit against later ones, for the function `anova`."""
        raise ArgumentTypeError(
            f"anova has no test between {self._call.function.__name__} fits. Set them side by side "
            "with compare(), or refit them with a function that help(anova) lists."
        )

    def _at_smoothness(self, model: Any) -> Self:
        """Return the fit of a model on this one's `smoothness_path`."""
        call = replace(self._call, options=model.options)
        return self if model is self._model else type(self)(model, call)


@dataclass(frozen=True, eq=False)
class _VariantCall(Call):
    """The call of a refit. Repeating it, as `update` and `step` do, stays with the same variant."""

    original: Fit
    variant: Variant
    reselect: bool

    def repeat(
        self, formula: str, changes: Mapping[str, Any], dropped: Collection[str] = ()
    ) -> Any:
        fit = self.original._call.repeat(formula, changes, dropped)
        if "data" in changes:
            return fit
        old, new = self.original._subject(), fit._subject(self.reselect)
        same_response = self.variant.y is None or np.array_equal(new.response.y, old.response.y)
        if not np.array_equal(new.rows, old.rows) or not same_response:
            raise ArgumentError(
                "A bootstrap refit cannot be updated to other rows or, if its response was "
                "simulated, to another response. Make that change before bootstrapping."
            )
        return new.sound_fit(self.variant)


def without_offset(model: Predicting, new: Any) -> Encoded:
    """Encode new rows for their columns alone, which need no offset that came as an array."""
    data = snapshot(new)
    return model.encode(data, np.zeros(len(data)) if model.frame.design.has_array_offset else None)
