source("tests/oracle/common.R")
suppressMessages(library(mgcv))

set.seed(7)
n <- 150
d <- as.data.frame(replicate(4, round(runif(n), 3)))
names(d) <- paste0("x", 0:3)
d$g <- factor(sample(c("a", "b", "c"), n, TRUE))
d$id <- factor(sample(paste0("i", 0:9), n, TRUE))
f <- with(d, 2 * sin(pi * x0) + exp(2 * x1) + 3 * sin(7 * x2) + (g == "b") * 3 * x3 + rnorm(10)[id])
d$w <- round(runif(n, 0.3, 3), 2)
d$y <- round(f + rnorm(n, sd = 1.5), 3)
d$b <- rbinom(n, 1, plogis((f - 5) / 2))
d$k <- rbinom(n, 6, plogis((f - 5) / 4))
d$count <- rnbinom(n, size = 3, mu = d$w * exp(f / 5))
d$size <- round(rgamma(n, 4, 4 / exp(f / 8)), 3)
new <- transform(d[1:4, ], x0 = c(1.2, 0.5, 0.2, 0.7), x2 = c(0.3, -0.1, 1.1, 0.6))

model <- function(formula, family = "gaussian()", method = "REML", ..., strict = TRUE) {
  list(formula = formula, family = family, method = method, strict = strict, options = list(...))
}
four <- "~ s(x0) + s(x1) + s(x2) + s(x3)"
models <- list(
  model(paste("y", four), method = "GCV.Cp"),
  model(paste("y", four)),
  model(paste("y", four), method = "ML"),
  model(paste("y", four), select = TRUE),
  model(paste("y", four), gamma = 1.4),
  model("y ~ s(x0) + s(x2)", method = "GCV.Cp", gamma = 1.4, weights = "w"),
  model(paste("b", four), "binomial()", "GCV.Cp"),
  model(paste("b", four), "binomial()"),
  model("cbind(k, 6 - k) ~ s(x1) + s(x2) + g", "binomial(link = 'probit')", "GCV.Cp"),
  model("cbind(k, 6 - k) ~ s(x1) + s(x2)", "quasibinomial()", "ML"),
  model("count ~ s(x2) + x1 + offset(log(w))", "poisson()", "ML"),
  model("count ~ s(x1) + s(x2)", "quasipoisson()", "GCV.Cp"),
  model("count ~ s(x1) + s(x2) + offset(log(w))", "nb()"),
  model("count ~ s(x1) + s(x2)", "negbin(3)", "GCV.Cp"),
  model("size ~ s(x1) + s(x2)", "Gamma()", "GCV.Cp"),
  model("size ~ s(x1) + s(x2)", "Gamma(link = 'log')", weights = "w"),
  model("size ~ s(x1) + s(x2)", "gaussian(link = 'log')"),
  model("y ~ s(x0, bs = 'cc', k = 7) + s(x2, bs = 'cr', k = 5)",
        knots = list(x0 = c(0, 1), x2 = c(0.1, 0.2, 0.4, 0.6, 0.9))),
  model("y ~ s(x0, bs = 'cr') + s(x2, bs = 'ps', m = c(2, 3)) + s(x1, bs = 'ps', m = 1)"),
  model("y ~ x2 + s(x2, m = c(2, 0)) + s(x1, bs = 'ts') + s(x0, m = 3)"),
  model("y ~ s(x0, x1) + s(x2, k = 20)"),
  model("y ~ s(x0, x1, x2, k = 25)"),
  model("y ~ g + s(x3, by = g) + s(x2)"),
  model("y ~ g + s(x2) + s(x3, by = ordered(g)) + s(x0, by = w)"),
  model("y ~ s(x2) + s(id, bs = 're') + s(x3, g, bs = 're')"),
  model("y ~ te(x2, id, bs = c('cr', 're'))"),
  # A strict search takes a smoothing parameter so far that mgcv's Ref.df loses rank to rounding.
  model("y ~ s(x3) + s(g, bs = 're') + ti(x3, g, bs = c('cr', 're'))", strict = FALSE),
  model("y ~ ti(x3, g, bs = c('tp', 're'))", strict = FALSE),
  model("y ~ te(x0, x2) + s(x1)", method = "GCV.Cp"),
  model("b ~ te(x1, x2, k = c(4, 6), bs = c('tp', 'ps'))", "binomial()"),
  model("y ~ te(x0, x1, x2, d = c(2, 1), k = c(8, 5))"),
  model("y ~ s(x1) + s(x2) + ti(x1, x2)"),
  model("y ~ s(x2) + te(x1, x2)"),
  model("y ~ s(x2, bs = 'cr', k = 5) + te(x0, x1, x2, k = c(3, 3, 5))"),
  model("y ~ s(x0, k = 5, fx = TRUE) + s(x2, sp = 0.01) + s(x1)"),
  model("y ~ s(x0) + te(x1, x2)", sp = c(0.5, 2, 0.03)),
  model("y ~ s(x2) + I(2000 + 20 * x3) + I((2000 + 20 * x3)^2)")
)

fit <- function(m, data = d) {
  options <- m$options
  if (!is.null(options$weights)) options$weights <- data[[options$weights]]
  family <- eval(parse(text = m$family))
  # By default mgcv stops well short of an infinite smoothing parameter, which shows in its AIC.
  if (m$strict) options$control <- list(mgcv.tol = 1e-12, newton = list(conv.tol = 1e-9))
  do.call(gam, c(list(as.formula(m$formula), family, data, method = m$method), options))
}

record <- function(m, data = d, at = new) {
  b <- fit(m, data)
  s <- summary(b)
  p <- predict(b, at, se.fit = TRUE)
  c(m, lapply(list(
    terms = rownames(s$s.table), smooths = unname(s$s.table), se = s$p.table[, 2],
    sp = if (is.null(b$full.sp)) b$sp else b$full.sp, fit = c(p$fit), se_fit = c(p$se.fit),
    figures = c(b$gcv.ubre, b$sig2, b$deviance, s$r.sq, s$dev.expl, b$df.residual, AIC(b))
  ), I))
}

# More distinct points than mgcv uses as knots. The tests make the same data.
i <- 1:2500
large <- data.frame(x = (i * 0.6180339887) %% 1, z = (i * 0.7548776662) %% 1)
large$y <- sin(6 * large$x) * large$z + sin(i^2)

shown <- fit(model("y ~ s(x0) + s(x2) + g + x1", method = "GCV.Cp"))
logistic <- fit(model("b ~ s(x0) + s(x1) + g", "binomial()"))
small <- fit(model("y ~ s(x1) + s(x2)"))
shares <- predict(shown, new, type = "terms", se.fit = TRUE)
surface <- fit(model("y ~ s(x2, k = 4) + s(x0, x1)"))

# Mostly zeros of tiny mean, where Fletcher's correction of the scale is at its limit.
sparse <- with(d, data.frame(x1, y = round(exp(200 * (x1 - 0.98)) * w)))

# mgcv warns of the new level.
unseen <- lapply(
  c("y ~ s(x2) + s(id, bs = 're') + s(x1, id, bs = 're')", "y ~ s(x2) + s(id, by = w, bs = 're')",
    "y ~ te(x2, id, bs = c('cr', 're'))"),
  function(formula) {
    at <- transform(new, id = c("new", "i3", "other", "new"))
    p <- suppressWarnings(predict(fit(model(formula)), at, se.fit = TRUE))
    list(formula = formula, id = at$id, fit = unname(c(p$fit)), se_fit = unname(c(p$se.fit)))
  }
)

write_fixture("gam", list(
  data = d, new = new, models = lapply(models, record),
  large = lapply(list(model("y ~ s(x)"), model("y ~ s(x, z)")), record, large, large[1:4, ]),
  sample = local({ set.seed(1); sample(100000, 2000)[c(1:3, 2000)] }),
  shown = list(print = printed(shown), summary = printed(summary(shown)),
               anova = printed(anova(shown))),
  logistic = list(print = printed(logistic), summary = printed(summary(logistic)),
                  anova = printed(anova(logistic))),
  shares = list(names = colnames(shares$fit), fit = unname(shares$fit), se = unname(shares$se.fit)),
  unseen = unseen,
  known = local({
    table <- summary(gam(y ~ s(x0) + s(x1) + s(g, bs = "re"), data = d, method = "REML"),
                     dispersion = 60)$s.table
    list(statistic = unname(table[, 3]), p_value = unname(table[, 4]))
  }),
  sparse = list(y = sparse$y, scale = gam(y ~ x1, quasipoisson, sparse)$sig2),
  hat = shown$hat[1:5],
  nested = unname(unlist(anova(small, fit(model("y ~ s(x1) + s(x2) + s(x0)")), test = "F")[2, ])),
  k_check = unname(k.check(surface)[, 1:3])
), "mgcv")
