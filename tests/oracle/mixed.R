# Answers for tests/models/mixed.
source("tests/oracle/common.R")
source("tests/oracle/mixed_answers.R")
set.seed(17)
n <- 240
g <- sample(30, n, TRUE); h <- sample(8, n, TRUE); a <- (g - 1) %/% 3 + 1
sim <- data.frame(
  x = round(rnorm(n), 3), z = round(runif(n, 1, 3), 3), w = sample(3, n, TRUE),
  f = sample(c("a", "b", "c"), n, TRUE), t = sample(c("no", "yes"), n, TRUE),
  g = sprintf("g%02d", g), h = paste0("h", h), a = sprintf("a%02d", a), stringsAsFactors = TRUE
)
eta <- 0.2 + rnorm(30, sd = 0.6)[g] + rnorm(8, sd = 0.5)[h] + rnorm(10, sd = 0.6)[a] +
  (0.4 + rnorm(30, sd = 0.5)[g] + rnorm(8, sd = 0.3)[h]) * sim$x + 0.3 * (sim$f == "b")
sim$y <- round(eta + rnorm(n, sd = 0.7), 3)
sim$s <- rbinom(n, 6, plogis(eta))
sim$k <- rpois(n, sim$z * exp(eta))
sim$over <- rnbinom(n, size = 2, mu = exp(1 + eta))

linear <- function(formula, method = "REML", ...) list(formula = formula, method = method, ...)
general <- function(formula, family, link, n_agq = 1) {
  list(formula = formula, family = family, link = link, n_agq = n_agq)
}
cases <- list(
  linear("y ~ x * f + (x | g)"),
  linear("y ~ f * t + x + (x || g) + (1 | h)", "ML"),
  linear("y ~ x + offset(z) + (1 | a/g)", weights = "w"),
  linear("y ~ poly(x, 2) + (x | g) + (x | h)"),
  linear("y ~ t + (0 + x | h) + (1 | g:t)", "ML", weights = "z"),
  general("cbind(s, 6 - s) ~ x + f + (x | g) + (1 | h)", "binomial", "logit"),
  general("cbind(s, 6 - s) ~ x + (1 | g) + (1 | h)", "binomial", "probit"),
  general("cbind(s, 6 - s) ~ x + (1 | g)", "binomial", "cloglog", 9),
  general("k ~ x + offset(log(z)) + (1 | a/g)", "poisson", "log"),
  general("k ~ x + (1 | g)", "poisson", "log", 15),
  general("over ~ x + (1 | g)", "negative_binomial", "log")
)
answers <- lapply(cases, function(case) {
  m <- fit_mixed(case, sim)
  answer <- mixed_answers(m)
  if (identical(case$family, "poisson") && case$n_agq == 1) {
    # lme4 differences its deviance in steps of 1e-4, where its inner fit's error costs it digits.
    deviance <- glmer(case$formula, sim, poisson, control = glmerControl(tolPwrss = 1e-12), devFunOnly = TRUE)
    at <- unlist(getME(m, c("theta", "beta")))
    hessian <- optimHess(at, deviance, control = list(ndeps = rep(3e-3, length(at))))
    answer$se <- unname(tail(sqrt(diag(2 * solve(hessian))), length(fixef(m))))
  }
  list(call = case, answer = answer)
})

sleep <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
herds <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial,
               control = glmerControl(tolPwrss = 1e-12))
simpler <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
m <- fit_mixed(cases[[2]], sim)
frame <- function(x) as.data.frame(unclass(as.data.frame(x)), check.names = FALSE)
grid <- emmeans::emmeans(m, ~ f | t, lmer.df = "satterthwaite")
write_fixture("mixed", list(
  sim = sim, cases = answers,
  sleep = list(
    summary = printed(summary(sleep)), hat = unname(hatvalues(sleep)),
    limits = confint(sleep, quiet = TRUE), coef = as.matrix(coef(sleep)$Subject),
    anova = frame(suppressMessages(anova(simpler, sleep, lm(Reaction ~ Days, sleepstudy))))
  ),
  herds = list(
    limits = confint(herds, quiet = TRUE), drop1 = frame(drop1(herds, test = "Chisq")),
    deviance = deviance(herds), residuals = unname(residuals(herds)),
    pearson = unname(residuals(herds, "pearson"))
  ),
  means = frame(grid)[3:7], pairs = frame(pairs(grid))[3:7]
), c("lme4", "lmerTest", "emmeans"))
