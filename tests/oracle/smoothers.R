# R's answers for smooth_spline, loess, lowess and backfit.
source("tests/oracle/common.R")
suppressMessages(library(gam))
set.seed(31)
n <- 90
d <- data.frame(
  a = round(runif(n, 0, 10), 3), b = round(rnorm(n, 50, 9), 2), c = round(rexp(n), 3),
  e = round(runif(n), 3), tied = sample(1:14, n, TRUE), g = sample(c("p", "q", "r"), n, TRUE),
  w = round(runif(n, 0.3, 3), 2), trials = sample(3:9, n, TRUE)
)
eta <- with(d, sin(a) + ((b - 50) / 15)^2 + (g == "q") / 2)
d$y <- round(eta + rt(n, 3) / 3, 3)
d$count <- rpois(n, exp(eta / 2) * d$w)
d$wins <- rbinom(n, d$trials, plogis(eta - 0.5))
d$size <- round(rgamma(n, 5) * exp(eta / 2), 3)
d$gappy <- replace(d$b, c(3, 40), NA)
new <- data.frame(a = c(1.5, 5, 8.2), b = c(44, 51, 58), c = c(0.3, 1, 1.6), e = c(0.2, 0.5, 0.7),
                  tied = c(2.5, 7, 11), g = c("p", "q", "r"), w = 1:3, gappy = c(44, 51, 58))
rows <- seq(1, 88, by = 8)
at <- c(-1, 2.5, 6, 10.5)

spline <- function(x, options = list(), ...) {
  m <- smooth.spline(d[[x]], d$y, ...)
  # R gives tied rows their group's leverage. Share it out by weight.
  w <- if (is.null(options$weights)) rep(1, n) else d$w
  hat <- hatvalues(m) * w / ave(w, d[[x]], FUN = sum)
  list(x = x, options = options, df = m$df, lam = m$lambda, score = m$cv.crit,
       knots = length(m$fit$knot) - 6, fitted = fitted(m)[rows], hat = hat[rows],
       at = lapply(0:2, function(k) predict(m, at, deriv = k)$y))
}
splines <- list(
  spline("a"), spline("tied"), spline("c"),
  spline("a", list(weights = "w"), w = d$w),
  spline("tied", list(weights = "w", df = 6), w = d$w, df = 6),
  spline("a", list(criterion = "cv", weights = "w"), cv = TRUE, w = d$w),
  spline("c", list(spar = 0.9), spar = 0.9),
  spline("a", list(lam = 1e-4, all_knots = TRUE), lambda = 1e-4, all.knots = TRUE),
  spline("a", list(n_knots = 12), nknots = 12)
)

local <- function(formula, ...) {
  options <- list(...)
  arguments <- options
  if (!is.null(options$weights)) arguments$weights <- d$w
  m <- do.call(loess, c(list(as.formula(formula), d), arguments))
  p <- suppressWarnings(predict(m, new, se = TRUE)) # R grumbles at degree 0
  names(options) <- gsub(".", "_", names(options), fixed = TRUE)
  list(formula = formula, options = options, fitted = unname(m$fitted[rows]), trace = m$trace.hat,
       figures = c(m$enp, m$one.delta, m$two.delta, m$s, p$df), fit = unname(p$fit),
       se = unname(p$se.fit))
}
loesses <- list(
  local("y ~ a"), local("y ~ a", span = 0.25, degree = 1, weights = "w"),
  local("y ~ a", span = 0.3, degree = 0), local("y ~ tied", span = 0.6, degree = 1),
  local("y ~ a", span = 0.4, family = "symmetric", weights = "w"),
  local("y ~ a", span = 0.4, family = "symmetric", surface = "direct"),
  local("y ~ log(c)", enp.target = 6), local("y ~ a * b", span = 0.5),
  local("y ~ a + gappy", span = 2), local("y ~ a + b", normalize = FALSE, statistics = "exact"),
  local("y ~ b + a", parametric = "b", drop.square = "b", span = 0.5),
  local("y ~ a + b + tied", degree = 1, cell = 0.1),
  local("y ~ a + b + c + e", surface = "direct", weights = "w"), local("y ~ a + b + c + e")
)

robust <- function(x, f, iterations, delta = NULL) {
  m <- lowess(d[[x]], d$y, f, iterations, if (is.null(delta)) diff(range(d[[x]])) / 100 else delta)
  list(x = x, options = list(f = f, iterations = iterations, delta = delta),
       fitted = m$y[rank(d[[x]], ties.method = "first")][rows])
}
lowesses <- list(robust("a", 2 / 3, 3), robust("c", 0.2, 0), robust("c", 0.3, 5, 0.5),
                 robust("tied", 0.05, 3), robust("a", 3, 1, 0))

additive <- function(formula, family = "gaussian", weights = NULL) {
  m <- do.call(gam, list(as.formula(formula), eval(str2lang(family)), d,
                         weights = if (!is.null(weights)) d$w))
  s <- summary(m)
  terms <- predict(m, type = "terms", se.fit = TRUE)
  list(formula = formula, family = family, weights = weights, names = names(coef(m)),
       coef = unname(coef(m)), eta = unname(m$additive.predictors[rows]),
       figures = c(m$deviance, m$df.residual, s$dispersion),
       aic = if (!startsWith(formula, "cbind")) m$aic, # R's is not the likelihood's for cbind
       parametric = unname(as.matrix(s$parametric.anova)),
       tests = unname(na.omit(as.matrix(s$anova))[, 2]),
       se = unname(predict(m, se.fit = TRUE)$se.fit[rows]), terms = unname(terms$fit[rows, ]),
       terms_se = unname(terms$se.fit[rows, ]), new = as.vector(predict(m, new)))
}
backfits <- list(
  additive("y ~ s(a, 6) + g + s(b)"), additive("y ~ s(a, spar = 0.8) + s(gappy, 2)", weights = "w"),
  additive("y ~ lo(a, span = 0.3) + lo(b, degree = 2, span = 0.9) + e"),
  additive("y ~ lo(a, I(b/4 + e/97)) + lo(tied) + g"),
  additive("y ~ lo(c)"),
  additive("count ~ s(a, 5) + lo(b) + offset(log(w))", "poisson"),
  additive("cbind(wins, trials - wins) ~ s(a, 5) + s(tied, 2.5) + g", "binomial"),
  additive("size ~ s(a, 5) + s(log(b), 2)", "Gamma(link = 'log')")
)
small <- gam(y ~ a + b, data = d)
large <- gam(y ~ s(a, 6) + s(b), data = d)
binary <- gam(Kyphosis ~ lo(Age) + lo(Start) + Number, binomial, bundled("kyphosis"))

write_fixture("smoothers", list(
  data = d, new = new, rows = rows - 1, at = at, splines = splines, loesses = loesses,
  lowesses = lowesses, backfits = backfits,
  knot_counts = lapply(c(49, 50, 51, 199, 200, 201, 800, 3199, 3200, 1e5), function(k)
    c(k, .nknots.smspl(k))),
  loess_anova = unname(unlist(anova(loess(y ~ a, d, span = 0.9), loess(y ~ a, d, span = 0.3))[2, ])),
  backfit_anova = unname(unlist(anova(small, large, test = "F")[2, ])),
  spline_text = printed(smooth.spline(cars$speed, cars$dist, df = 4)),
  loess_text = printed(summary(loess(mpg ~ wt + hp, mtcars, family = "symmetric"))),
  backfit_text = printed(summary(binary))
), "gam")
