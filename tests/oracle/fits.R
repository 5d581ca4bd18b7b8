# What R says about one lm or glm call. Shared by glm.R and compare_fits.R.

describe_fit <- function(fit, new) {
  is_glm <- inherits(fit, "glm")
  table <- suppressWarnings(summary(fit))
  known <- is_glm && fit$family$family %in% c("binomial", "poisson")
  se <- rep(NA_real_, length(coef(fit)))
  se[!is.na(coef(fit))] <- coef(table)[, 2]
  attempt <- function(value) tryCatch(suppressWarnings(value), error = function(e) NULL)
  text <- printed(table)
  predicted <- attempt(if (is_glm) predict(fit, new, type = "response", se.fit = TRUE)
                       else predict(fit, new, se.fit = TRUE))
  list(
    names = I(names(coef(fit))), coef = I(unname(coef(fit))), se = I(se),
    fitted = I(unname(fitted(fit))),
    figures = c(deviance(fit), df.residual(fit), AIC(fit), BIC(fit)),
    more = if (is_glm) c(fit$null.deviance, table$dispersion, fit$iter)
           else c(table$r.squared, table$adj.r.squared, table$sigma),
    converged = !is_glm || fit$converged,
    anova = attempt(c(t(as.matrix(anova(fit, test = if (known) "LRT" else "F"))))),
    predicted = if (!is.null(predicted)) I(c(rbind(predicted$fit, predicted$se.fit))),
    summary = I(text[grep("Residuals:", text)[1]:length(text)])
  )
}
