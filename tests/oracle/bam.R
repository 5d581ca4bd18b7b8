# Weights with an offset, where mgcv's gam and bam part from each other.
source("tests/oracle/common.R")
suppressMessages(library(mgcv))

set.seed(3)
n <- 300
d <- data.frame(x = round(runif(n), 3), u = round(rnorm(n), 2), w = round(runif(n, 0.5, 3), 1),
                o = round(runif(n, -1, 1), 2))
eta <- with(d, sin(5 * x) + 0.3 * u + o)
d$y <- round(eta + rnorm(n) / sqrt(d$w), 3)
d$count <- rnbinom(n, size = 2, mu = exp(eta))
d$size <- round(rgamma(n, 3, 3 / exp(eta)), 4)
d$b <- rbinom(n, 1, plogis(eta))

record <- function(response, family) {
  formula <- paste(response, "~ u + s(x) + offset(o)")
  figures <- function(fitter, ...) {
    m <- fitter(as.formula(formula), eval(str2lang(family)), d, weights = w, ...)
    list(null_deviance = m$null.deviance, deviance = m$deviance, scale = m$sig2,
         se = sqrt(m$Vp[2, 2]))
  }
  list(formula = formula, family = family, gam = figures(gam, method = "REML"),
       bam = figures(bam, discrete = TRUE))
}

write_fixture("bam", list(
  data = d,
  models = list(record("y", "gaussian()"), record("count", "poisson()"),
                record("size", "Gamma(link = 'log')"), record("b", "quasibinomial()"),
                record("count", "nb()")),
  sandwich = unname(sandwich::vcovHC(lm(y ~ u + x + offset(o), d, weights = w), "HC1"))
), c("mgcv", "sandwich"))
