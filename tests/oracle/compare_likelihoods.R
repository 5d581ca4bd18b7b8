# The R side of compare_likelihoods.py: Rscript compare_likelihoods.R CASES.json ANSWERS.json
suppressMessages(library(splines))
paths <- commandArgs(TRUE)

answer <- function(case) {
  d <- as.data.frame(lapply(case$data, unlist), stringsAsFactors = TRUE)
  formula <- as.formula(case$formula)
  if (case$kind == "multinom") {
    m <- nnet::multinom(formula, d, weights = w, trace = FALSE, Hess = TRUE, reltol = 1e-14,
                        maxit = 3000)
    estimate <- c(t(coef(m)))
  } else if (case$kind == "polr") {
    m <- MASS::polr(formula, d, weights = w, method = sub("logit", "logistic", case$options$link),
                    Hess = TRUE, control = list(reltol = 1e-14, maxit = 3000))
    estimate <- c(coef(m), m$zeta)
  } else {
    family <- sub("negative_binomial", "negbin", case$options$family)
    m <- getExportedValue("pscl", case$kind)(formula, d, weights = w, dist = family, reltol = 1e-14)
    estimate <- coef(m)
  }
  list(estimate = I(unname(estimate)), loglik = as.numeric(logLik(m)), fitted = I(c(t(fitted(m)))),
       se = I(tryCatch(unname(sqrt(diag(vcov(m)))), error = function(e) NA * estimate)))
}

answers <- lapply(jsonlite::read_json(paths[1]), function(case) {
  tryCatch(suppressWarnings(answer(case)), error = function(e) list(error = conditionMessage(e)))
})
jsonlite::write_json(answers, paths[2], digits = NA, auto_unbox = TRUE, na = "null")
