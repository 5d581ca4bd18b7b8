# Makes tests/fixtures/glm.json: Rscript tests/oracle/glm.R
source("tests/oracle/common.R")
source("tests/oracle/fits.R")
library(splines)

set.seed(1)
n <- 40
sim <- data.frame(x = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE),
                  w = c(0, sample(3, n - 1, TRUE)), year = 1980 + 1:n, e = sample(20, n, TRUE))
sim$y <- round(2 + sim$x + rnorm(n), 2)
sim$k <- rpois(n, sim$e * exp(sim$x / 2) / 4)
sim$s <- rbinom(n, sim$e, plogis(sim$x - 1))
sim$b <- rbinom(n, 1, plogis(sim$x))
sim$p <- round(rgamma(n, 5, 5 / exp(sim$x / 3)), 3)
sim$m <- replace(sim$x, c(2, 9), NA)
sim$over <- rnbinom(n, size = 2, mu = exp(1.5 + sim$x / 2))
frame <- function(name) if (name == "sim") sim else bundled(name)

# Each case is the data, the arguments of the nbglm call, and the R call.
case <- function(data, arguments, call) {
  d <- frame(data)
  c(list(data = data, arguments = arguments), describe_fit(suppressWarnings(eval(substitute(call))), head(d, 4)))
}
glm_case <- function(data, formula, family, ...) {
  extra <- lapply(list(...), function(value) if (is.character(value)) str2lang(value) else value)
  call <- as.call(c(quote(glm), str2lang(formula), str2lang(family), quote(d), extra))
  eval(bquote(case(data, list(formula = formula, family = family, ...), .(call))))
}
lm_case <- function(data, formula, ...) {
  call <- as.call(c(quote(lm), str2lang(formula), quote(d), lapply(list(...), str2lang)))
  eval(bquote(case(data, list(formula = formula, ...), .(call))))
}

fits <- list(
  lm_case("longley", "Employed ~ ."),
  lm_case("sim", "y ~ year + I(year^2)"),
  lm_case("sim", "y ~ m * g", weights = "w"),
  lm_case("sim", "y ~ x + I(2 * x) + g"),
  lm_case("sim", "y ~ 0 + x", subset = "g != 'a'"),
  lm_case("sim", "y ~ 1"),
  lm_case("cars", "dist ~ ns(speed, 3)"),
  lm_case("cars", "dist ~ speed", subset = "speed < 10"),
  glm_case("sim", "b ~ x + g", "binomial()"),
  glm_case("sim", "b ~ m", "binomial('probit')", weights = "w"),
  glm_case("sim", "cbind(s, e - s) ~ x", "binomial(link = 'cloglog')", weights = "w"),
  glm_case("sim", "s/e ~ x", "binomial('cauchit')", weights = "e"),
  glm_case("sim", "cbind(s, e - s) ~ x", "binomial('log')", start = c(-1, 0)),
  glm_case("sim", "cbind(s, e - s) ~ x * g", "quasibinomial()"),
  glm_case("kyphosis", "Kyphosis ~ poly(Age, 2) + Start", "binomial()"),
  glm_case("sim", "k ~ x + offset(log(e))", "poisson()"),
  glm_case("sim", "k ~ 0 + x", "poisson()", offset = "log(e)"),
  glm_case("sim", "k ~ x + I(x - 1) + g", "poisson()", mustart = "k + 1"),
  glm_case("sim", "k ~ x + e", "poisson('sqrt')", etastart = "sqrt(k + 1)"),
  glm_case("sim", "over ~ g", "poisson('identity')"),
  glm_case("sim", "over ~ x", "quasipoisson()", weights = "w"),
  glm_case("sim", "p ~ x", "Gamma()", weights = "e"),
  glm_case("sim", "p ~ x + g", "Gamma('log')"),
  glm_case("sim", "p ~ g", "inverse.gaussian()", weights = "e"),
  glm_case("sim", "p ~ x", "gaussian('log')"),
  glm_case("sim", "y ~ x", "gaussian()", weights = "e"),
  glm_case("sim", "p ~ x", "quasi(link = power(1/3), variance = 'mu')"),
  glm_case("sim", "over ~ x", "quasi(link = 'log', variance = 'mu^2')"),
  glm_case("sim", "p ~ x", "quasi('log', 'mu^3')"),
  glm_case("sim", "s/e ~ x", "quasi('logit', 'mu(1-mu)')")
)

rows <- function(table) c(t(as.matrix(table)))
small <- glm(over ~ x, quasipoisson, sim)
large <- update(small, ~ . + g)
probit <- glm(b ~ x + g, binomial("probit"), sim)
line <- lm(y ~ x + g, sim, weights = e)
terms <- predict(probit, head(sim), type = "terms", se.fit = TRUE)
nb <- MASS::glm.nb(over ~ x + g, sim, control = glm.control(1e-12, 100))
firth <- function(...) {
  fit <- glm(..., data = sim, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 500)
  c(coef(summary(fit))[, 1:2])
}
ar <- nlme::gls(y ~ x + g, sim, correlation = nlme::corAR1(0.4, fixed = TRUE))
probit_deviance <- function(beta) -sum(dbinom(sim$b, 1, pnorm(beta[1] + beta[2] * sim$x), log = TRUE))
exact <- glm(b ~ x, binomial("probit"), sim, epsilon = 1e-15)

write_fixture("glm", list(
  sim = sim, fits = fits,
  nested = list(F = rows(anova(small, large, test = "F")), Chisq = rows(anova(large, small, test = "Chisq")),
                Rao = rows(anova(small, large, test = "Rao")), Cp = rows(anova(small, large, test = "Cp")),
                lm = rows(anova(lm(y ~ 1, sim, weights = e), lm(y ~ x, sim, weights = e), line))),
  rao = rows(anova(probit, test = "Rao")),
  residuals = sapply(c("deviance", "pearson", "working", "response"), residuals, object = probit, simplify = FALSE),
  partial = rows(residuals(probit, "partial")), terms = rows(terms$fit), terms_se = rows(terms$se.fit),
  intervals = list(confidence = rows(predict(line, head(sim), interval = "confidence", level = 0.9)),
                   prediction = rows(predict(line, head(sim), interval = "prediction", weights = head(sim$e)))),
  augment = rows(cbind(predict(probit), resid(probit), hatvalues(probit), influence(probit)$sigma,
                       cooks.distance(probit), rstandard(probit))),
  observed_se = sqrt(diag(solve(optimHess(coef(exact), probit_deviance)))),
  negative_binomial = list(coef = coef(nb), se = sqrt(diag(vcov(nb))), figures = c(nb$theta, nb$SE.theta, AIC(nb), nb$null.deviance),
                           ratio = anova(update(nb, ~ x), nb)[2, "LR stat."]),
  firth = list(logit = firth(I(x > 0) ~ x, binomial), probit = firth(cbind(s, e - s) ~ x, binomial("probit")),
               poisson = firth(k ~ g + offset(log(e)), poisson)),
  gls = list(coef = coef(ar), se = sqrt(diag(vcov(ar))), fitted = c(fitted(ar)), F = anova(ar)[-1, "F-value"],
             loglik = c(logLik(update(ar, method = "ML"))))
), c("MASS", "brglm2", "nlme"))
