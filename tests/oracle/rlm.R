# Answers for tests/models/test_rlm.py.
source("tests/oracle/common.R")
cars <- bundled("mtcars")
cases <- list(
  list(formula = "mpg ~ wt + hp", psi = "huber"),
  list(formula = "hp ~ disp + factor(cyl)", psi = "bisquare"),
  list(formula = "hp ~ log(disp) + offset(qsec)", psi = "huber", weights = "carb"),
  list(formula = "qsec ~ poly(hp, 2) + am", psi = "bisquare", weights = "gear")
)
answers <- lapply(cases, function(case) {
  cars$w <- if (is.null(case$weights)) 1 else cars[[case$weights]]
  psi <- list(huber = MASS::psi.huber, bisquare = MASS::psi.bisquare)[[case$psi]]
  m <- MASS::rlm(as.formula(case$formula), cars, weights = w, psi = psi, acc = 1e-13, maxit = 999)
  c(case, list(coef = unname(coef(m)), vcov = vcov(m), sigma = m$s, robustness = unname(m$w)))
})
write_fixture("rlm", list(cases = answers), "MASS")
