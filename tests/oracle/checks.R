# Answers for tests/diagnostics/test_{roc,box_cox,residual_tests}.py.
source("tests/oracle/common.R")
set.seed(15)
n <- 240
d <- data.frame(x = round(rnorm(n), 2), z = round(rexp(n), 1), g = sample(letters[1:3], n, TRUE),
                w = sample(1:4, n, TRUE), o = round(runif(n), 2))
d$y <- round(exp(1 + d$x / 4 + d$z / 8 + as.numeric(arima.sim(list(ar = 0.3), n)) / 4), 2)
d$b <- rbinom(n, 1, plogis(d$x - d$z / 2))
d$yes <- ifelse(d$b == 1, "yes", "no")
d$s <- rbinom(n, d$w, plogis(d$x / 2))
d$k <- rnbinom(n, mu = exp(d$x / 2 + d$o), size = 4)

least_squares <- function(formula, rows, weights = NULL) {
  part <- d[seq_len(rows), ]
  part$wt <- if (is.null(weights)) 1 else part[[weights]]
  m <- lm(as.formula(formula), part, weights = wt)
  X <- model.matrix(m)[, !is.na(coef(m)), drop = FALSE]
  y <- model.response(model.frame(m)) - if (is.null(m$offset)) 0 else m$offset
  # lmtest is given the weighted rows, whose errors have equal variance.
  root <- sqrt(part$wt)
  plain <- lm(I(root * y) ~ 0 + I(root * X))
  V <- X[, colnames(X) != "(Intercept)"]
  bp <- lmtest::bptest(plain, varformula = ~V, data = list(V = V))
  dw <- lmtest::dwtest(plain, iterations = 200)
  sw <- shapiro.test(residuals(plain))
  index <- drop(X %*% na.omit(coef(m)))
  small <- lm(y ~ 0 + X, weights = part$wt)
  large <- lm(y ~ 0 + X + I(index^2) + I(index^3), weights = part$wt)
  reset <- unlist(anova(small, large)[2, c("F", "Pr(>F)")])
  if (is.null(weights) && is.null(m$offset) && !anyNA(coef(m))) {
    reset <- unlist(lmtest::resettest(m)[c("statistic", "p.value")])
  }
  robust <- lmtest::waldtest(small, large, vcov = sandwich::vcovHC(large, "HC3"))
  answer <- list(
    formula = formula, rows = rows, weights = weights,
    statistic = unname(c(bp$statistic, dw$statistic, sw$statistic, reset[1])),
    p_value = unname(c(bp$p.value, dw$p.value, sw$p.value, reset[2])),
    robust_reset = unname(unlist(robust[2, c("F", "Pr(>F)")]))
  )
  if (is.null(m$offset) && !anyNA(coef(m))) {
    # MASS::boxcox does not weight the response, so a weighted profile is made from lm's own.
    loglik <- function(lam) {
      if (is.null(weights)) return(MASS::boxcox(y ~ 0 + X, lambda = lam, plotit = FALSE)$y)
      z <- if (lam == 0) log(y) else (y^lam - 1) / lam
      as.numeric(logLik(lm(z ~ 0 + X, weights = part$wt))) + (lam - 1) * sum(log(y))
    }
    top <- optimize(loglik, c(-5, 5), maximum = TRUE, tol = 1e-9)
    fall <- function(lam) top$objective - loglik(lam) - qchisq(0.9, 1) / 2
    answer$lam <- top$maximum
    answer$interval <- sapply(c(-9, 9), function(end) {
      uniroot(fall, sort(c(top$maximum, end)), tol = 1e-10)$root
    })
    answer$falls <- top$objective - sapply(-2:2, loglik)
  }
  answer
}

newey_west <- function(formula, family, lag, weights = NULL) {
  d$wt <- if (is.null(weights)) 1 else d[[weights]]
  m <- glm(as.formula(formula), family, d, weights = wt, epsilon = 1e-14)
  list(formula = formula, family = family, lag = lag, weights = weights,
       vcov = sandwich::NeweyWest(m, lag = lag, prewhite = FALSE))
}

# pROC takes single outcomes, so groups and weights are written out.
curve <- function(formula, successes, failures, weights = NULL, train = seq_len(n), test = train) {
  d$wt <- if (is.null(weights)) 1 else d[[weights]]
  d$yes <- factor(d$yes)
  m <- glm(as.formula(formula), binomial, d[train, ], weights = wt, epsilon = 1e-14)
  p <- round(predict(m, d[test, ], type = "response"), 13)
  cases <- rep(p, successes[test])
  controls <- rep(p, failures[test])
  r <- pROC::roc(controls = controls, cases = cases, direction = "<")
  list(formula = formula, weights = weights, train = length(train),
       auc = as.numeric(pROC::ci.auc(r, conf.level = 0.9)),
       sensitivity = r$sensitivities, specificity = r$specificities,
       best = pROC::coords(r, "best")$threshold[1],
       confusion = c(table(controls > 0.4), table(cases > 0.4), use.names = FALSE))
}

# Dean and Lawless (1989), and van den Broek (1995) for a model of the intercept alone.
counts <- glm(k ~ x + offset(o), poisson, d, epsilon = 1e-14)
mu <- fitted(counts)
p0 <- exp(-mean(d$k))

write_fixture("checks", list(
  data = d,
  least_squares = list(
    least_squares("y ~ x + z", 12), least_squares("y ~ x + z + g", 60),
    least_squares("y ~ x * g", 99), least_squares("y ~ x + z", 100),
    least_squares("y ~ poly(x, 2) + g", 240), least_squares("y ~ x + z", 50, "w"),
    least_squares("y ~ x + g", 240, "w"), least_squares("y ~ x + z + offset(o)", 70),
    least_squares("y ~ 0 + x + z", 40), least_squares("y ~ x + z + I(x + z)", 120)
  ),
  newey_west = list(
    newey_west("y ~ x + g", "gaussian", 0), newey_west("y ~ x + z", "gaussian", 7, "w"),
    newey_west("k ~ x + offset(o)", "poisson", 4), newey_west("b ~ x", "binomial", 60),
    newey_west("y ~ x", "Gamma", 2)
  ),
  roc = list(
    curve("b ~ x + z", d$b, 1 - d$b), curve("yes ~ g", d$b, 1 - d$b),
    curve("b ~ round(x) + offset(-z / 2)", d$b * d$w, (1 - d$b) * d$w, "w"),
    curve("cbind(s, w - s) ~ x", d$s, d$w - d$s), curve("s / w ~ x", d$s, d$w - d$s, "w"),
    curve("yes ~ x + g", d$b, 1 - d$b, train = 1:150, test = 151:n),
    curve("cbind(s, w - s) ~ x", d$s, d$w - d$s, train = 1:150, test = 151:n),
    curve("s / w ~ x", d$s, d$w - d$s, "w", train = 1:150, test = 151:n)
  ),
  dean = sum((d$k - mu)^2 - d$k + hatvalues(counts) * mu) / sqrt(2 * sum(mu^2)),
  broek = (sum(d$k == 0) - n * p0) / sqrt(n * p0 * (1 - p0) - n * mean(d$k) * p0^2)
), c("lmtest", "MASS", "pROC", "sandwich"))
