# R's answers for the bootstrap and cross-validation, on resamples that both sides can make.
source("tests/oracle/common.R")
suppressMessages({library(boot); library(MASS); library(splines); library(brglm2)})

B <- 199

# The Lehmer generator of tests/resampling/shared.py, with rows counted from 1.
resamples <- function(n) {
  state <- 1
  rows <- numeric(n * B)
  for (i in seq_along(rows)) {
    state <- (state * 48271) %% 2147483647
    rows[i] <- state %% n + 1
  }
  matrix(rows, B, n, byrow = TRUE)
}

set.seed(5)
n <- 70
d <- data.frame(x = round(rnorm(n), 2), z = round(runif(n), 2), g = rep_len(c("a", "b", "c"), n),
                w = round(runif(n, 0.5, 3), 1), size = sample(5:20, n, TRUE), id = rep(1:14, 5),
                fold = rep(1:5, each = 14))
d$y <- round(1 + d$x + (d$g == "b") + rexp(n) / sqrt(d$w), 2)
d$hit <- rbinom(n, 1, plogis(0.7 * d$x))
d$k <- rbinom(n, d$size, plogis(0.5 * d$x - 0.3))
d$count <- rnbinom(n, mu = d$size * exp(0.4 * d$x - 1), size = 2)
d$time <- round(rgamma(n, 4, 4 / exp(1 + 0.25 * d$x)), 2)

tight <- glm.control(1e-13, 100)
models <- list(
  weighted = function(s) lm(y ~ x + g + offset(z), s, weights = w),
  logit = function(s) glm(hit ~ x + z, binomial, s, control = tight),
  grouped = function(s) glm(cbind(k, size - k) ~ x + g, binomial("probit"), s, control = tight),
  rate = function(s) glm(count ~ x + offset(log(size)), poisson, s, control = tight),
  quasi = function(s) glm(count ~ x + g, quasipoisson, s, weights = w, control = tight),
  gamma = function(s) glm(time ~ x, Gamma, s, control = tight),
  gamma_log = function(s) glm(time ~ x + z, Gamma("log"), s, weights = w, control = tight),
  negative_binomial = function(s) glm.nb(count ~ x + offset(log(size)), s),
  firth = function(s) glm(hit ~ x + g, binomial, s, method = brglmFit, type = "AS_mean",
                          epsilon = 1e-10)
)

# boot.ci on given replicates. Each holds the values and then their variances.
intervals <- function(t0, t, jackknife) {
  p <- length(t0) / 2
  run <- boot(1:3, function(...) t0, B)
  run$t <- t
  each <- lapply(seq_len(p), function(j) {
    ci <- boot.ci(run, 0.9, index = c(j, p + j), L = mean(jackknife[, j]) - jackknife[, j])
    list(normal = ci$normal[2:3], pivotal = ci$basic[4:5], studentized = ci$student[4:5],
         percentile = ci$percent[4:5], bca = ci$bca[4:5])
  })
  ends <- sapply(names(each[[1]]), function(m) unlist(lapply(each, `[[`, m)), simplify = FALSE)
  values <- t[, seq_len(p), drop = FALSE]
  c(ends, list(se = apply(values, 2, sd), bias = colMeans(values) - unname(t0[seq_len(p)]),
               vcov = as.vector(cov(values))))
}

with_variances <- function(fit) c(coef(fit), diag(vcov(fit)))
over <- function(items, f) do.call(rbind, lapply(items, f))
rows_of <- function(m) asplit(m, 1)
drawn <- rows_of(resamples(n))

pairs <- lapply(models, function(model) {
  at <- function(i) with_variances(model(d[i, ]))
  intervals(at(1:n), over(drawn, at), over(-(1:n), at))
})

at_clusters <- function(i) with_variances(models$weighted(d[unlist(split(1:n, d$id)[i]), ]))
clusters <- intervals(at_clusters(1:14), over(rows_of(resamples(14)), at_clusters),
                      over(-(1:14), at_clusters))

mean_of <- function(i) c(mean(d$time[i]), var(d$time[i]) / length(d$time[i]))
average <- intervals(mean_of(1:n), over(drawn, mean_of), over(-(1:n), mean_of))

large <- models$weighted(d)
small <- lm(y ~ x + offset(z), d, weights = w)
pool <- rstandard(large) * sigma(large)
redrawn <- function(fit, i) transform(d, y = fitted(fit) + (pool - mean(pool))[i] / sqrt(w))
residual <- intervals(with_variances(large),
                      over(drawn, function(i) with_variances(models$weighted(redrawn(large, i)))),
                      over(-(1:n), function(i) with_variances(models$weighted(d[i, ]))))
f_of <- function(s) anova(lm(y ~ x + offset(z), s, weights = w), models$weighted(s))$F[2]
test <- list(statistic = f_of(d), replicates = sapply(drawn, function(i) f_of(redrawn(small, i))))

held_out <- function(model, fold) {
  mu <- numeric(n)
  for (f in unique(fold)) {
    mu[fold == f] <- predict(model(d[fold != f, ]), d[fold == f, ], type = "response")
  }
  mu
}
models$spline <- function(s) lm(y ~ ns(x, df = 4) + scale(z), s, weights = w)
models$gam <- function(s) mgcv::gam(y ~ s(x) + g, data = s, method = "REML")
validation <- lapply(models, function(model) {
  suppressWarnings(list(folds = held_out(model, d$fold), loo = held_out(model, 1:n)))
})
cv_glm <- cv.glm(d, glm(hit ~ x + z, binomial, d))$delta[1]

write_fixture("resampling", list(data = d, pairs = pairs, clusters = clusters, average = average,
                                 residual = residual, test = test, validation = validation,
                                 cv_glm = cv_glm), c("boot", "MASS", "brglm2", "mgcv"))
