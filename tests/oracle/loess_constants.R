# Measures the constants in nbglm/core/smoothers/loess_statistics.py from R's answers.
#
# Cleveland and Grosse approximate each delta from the trace of the smoother alone:
#   log log((n - delta) / trace) = a + b log z + c log(1 - z) + g(z),
# with a, b, c for each degree, dimension and delta, and one smooth g for all.
set.seed(1)
runs <- NULL
for (d in 1:4) for (degree in 1:2) for (i in seq_len(if (d == 1) 700 else 60)) {
  n <- sample(30:300, 1)
  k <- choose(d + degree, degree)
  span <- if (i %% 8 == 0) runif(1, 1, 6) else max(runif(1)^2, (k + 2) / n)
  X <- matrix(runif(n * d), n)
  fit <- suppressWarnings(loess(rnorm(n) ~ X, span = span, degree = degree))
  z <- (sqrt(k / fit$trace.hat) - sqrt(k / n)) / (1 - sqrt(k / n))
  if (isTRUE(z > 0.001 && z < 0.999)) runs <- rbind(runs, data.frame(
    group = paste(degree, d, 1:2), z = z,
    value = log(log((n - c(fit$one.delta, fit$two.delta)) / fit$trace.hat))
  ))
}
G <- cos(outer(acos(2 * runs$z - 1), 1:30)) # Chebyshev polynomials
fit <- lm(value ~ 0 + group + group:log(z) + group:log(1 - z) + G, runs)
powers <- matrix(coef(fit)[!startsWith(names(coef(fit)), "G")], 16)
cat(sprintf("[%.7f, %.7f, %.7f],", powers[, 1], powers[, 2], powers[, 3]), sep = "\n")
cat(sprintf("%.7f,", coef(fit)[startsWith(names(coef(fit)), "G")]), fill = 96)
cat("largest error:", max(abs(residuals(fit))), " range of z:", range(runs$z), "\n")
