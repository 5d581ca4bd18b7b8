# Intervals, tests, influence and selection, from stats, MASS, car, sandwich, arm, leaps and mgcv.
source("tests/oracle/common.R")
suppressMessages({library(MASS); library(car); library(sandwich)})

set.seed(4)
n <- 70
d <- data.frame(x = round(rnorm(n), 2), z = round(runif(n, 1, 5), 2),
                g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE),
                w = sample(1:3, n, TRUE), t = sample(2:9, n, TRUE), site = sample(1:12, n, TRUE))
d$q <- round(d$x + rnorm(n), 2)
eta <- 0.6 * d$x + 0.2 * d$z - 0.5 * (d$g == "b")
d$y <- round(eta + rnorm(n, sd = d$z / 4), 2)
d$yes <- rbinom(n, 1, plogis(eta - 0.4))
d$k <- rbinom(n, d$t, plogis(eta - 0.4))
d$count <- rnbinom(n, size = 3, mu = d$t * exp(eta) / 2)
d$size <- round(rgamma(n, 4, 4 / exp(eta / 2)), 3)
d$gappy <- replace(round(rnorm(n), 2), c(2, 9, 30), NA)

models <- list(
  lm = list(formula = "y ~ x * g + z"),
  weighted_lm = list(formula = "y ~ x + g + gappy + offset(z/5)", weights = "w"),
  no_intercept = list(formula = "y ~ 0 + x + z + q"),
  gaussian = list(formula = "y ~ x + g * h", family = "gaussian"),
  logistic = list(formula = "yes ~ x * h + z + gappy", family = "binomial"),
  probit = list(formula = "cbind(k, t - k) ~ x + g + poly(z, 2)", family = "binomial(link = probit)"),
  cloglog = list(formula = "k/t ~ x + g", family = "binomial(link = cloglog)", weights = "t"),
  poisson = list(formula = "count ~ x + g * h + offset(log(t))", family = "poisson", weights = "w"),
  quasipoisson = list(formula = "count ~ x + z + g + offset(log(t))", family = "quasipoisson"),
  gamma = list(formula = "size ~ x + z + g + q", family = "Gamma(link = log)", weights = "w"),
  inverse_gaussian = list(formula = "size ~ x + h", family = "inverse.gaussian(link = log)"),
  negative_binomial = list(formula = "count ~ x + z + g + q + offset(log(t))",
                           family = "negative_binomial")
)

fit_model <- function(spec) {
  call <- list(as.formula(spec$formula, globalenv()), data = quote(d))
  if (!is.null(spec$weights)) call$weights <- as.name(spec$weights)
  if (is.null(spec$family)) return(do.call("lm", call))
  if (spec$family == "negative_binomial") return(do.call("glm.nb", call))
  do.call("glm", c(call, family = str2lang(spec$family)))
}
rows <- function(x) as.vector(t(as.matrix(x)))
tabled <- function(x) list(columns = I(sub("values", "value", names(x))), index = I(rownames(x)),
                           values = rows(x))
attempt <- function(x) tryCatch(suppressMessages(suppressWarnings(x)), error = function(e) NULL)

describe <- function(spec) {
  m <- fit_model(spec)
  is_glm <- inherits(m, "glm")
  tests <- c("Chisq", "F", if (is_glm) "Rao")
  site <- d$site[as.integer(names(fitted(m)))]
  slopes <- tail(names(coef(m)), 2)
  # A fine grid, since confint interpolates the profile.
  profiled <- if (is_glm) profile(m, alpha = 0.01, maxsteps = 200, del = 0.05) else m
  list(
    spec = spec,
    influence = rows(head(cbind(rstandard(m), rstudent(m), cooks.distance(m), dffits(m), dfbetas(m)), 3)),
    confint = rows(confint(profiled, level = 0.9)),
    wald = rows(if (is_glm) confint.default(m) else confint(m)),
    robust = sapply(paste0("HC", 0:3), function(k) vcovHC(m, k)[2, ], simplify = FALSE),
    clustered = list(default = vcovCL(m, site)[2, ], HC1 = vcovCL(m, site, type = "HC1")[2, ]),
    gvif = attempt(as.matrix(vif(m))[, 1]),
    outlier = unlist(lapply(outlierTest(m)[c("rstudent", "p")], head, 1)),
    hypothesis = list(names = slopes, answer = unlist(tail(as.list(linearHypothesis(
      m, rbind(c(rep(0, length(coef(m)) - 2), 1, -2), diag(length(coef(m)))[1, ]), c(0.5, 0),
      vcov. = vcovHC(m, "HC1"))[2, ]), 2))),
    drop1 = sapply(tests, function(k) attempt(tabled(drop1(m, test = k))), simplify = FALSE),
    # With an offset, add1's score statistic is always 0.
    add1 = sapply(setdiff(tests, if (!is.null(m$offset)) "Rao"), function(k)
      attempt(tabled(add1(m, ~ . + site + x:site + t, test = k))), simplify = FALSE),
    anova = lapply(2:3, function(type) sapply(if (is_glm) c("LR", "Wald", "F") else "F", function(k)
      attempt(tabled(Anova(m, type = type, test.statistic = k))), simplify = FALSE)),
    step = attempt({
      stepper <- if (inherits(m, "negbin")) stepAIC else step
      upper <- reformulate(sprintf("(%s + q + site + h)^2", paste(labels(terms(m)), collapse = "+")))
      # step() stops if dropping a term brings rows back, so the rows are pinned.
      if (!is.null(m$na.action)) m <- update(m, data = na.omit(d))
      s <- stepper(m, upper, trace = 0)
      list(terms = I(labels(terms(s))), aic = I(s$anova$AIC))
    })
  )
}

binned <- lapply(list(c(70, 7), c(70, 30), c(33, 10), c(9, 4)), function(size) {
  x <- head(round(d$z * 2), size[1])
  list(rows = size[1], bins = size[2],
       values = rows(arm::binned.resids(x, head(d$y, size[1]), size[2])$binned))
})

subsets <- function(...) {
  s <- summary(leaps::regsubsets(y ~ x + z + q + g + h + t + size, d, nvmax = 99, ...))
  list(values = rows(cbind(s$rss, s$rsq, s$adjr2, s$cp)),
       predictors = unname(apply(s$which, 1, function(r) sort(names(which(r))[-1]))))
}

plain <- lm(y ~ x + z, d)
smooth <- mgcv::gam(count ~ g + s(x), poisson, d, method = "REML")
write_fixture("inference", list(
  data = d, models = lapply(models, describe), binned = binned,
  subsets = list(plain = subsets(), two = subsets(nbest = 2), weighted = subsets(weights = d$w)),
  bell_mccaffrey = sapply(c("HC2", "HC3"), function(k) rows(vcovCL(plain, d$site, type = k)),
                          simplify = FALSE),
  gamma_dispersion = gamma.dispersion(fit_model(models$gamma), eps.max = 1e-10, it.lim = 50),
  gam_sandwich = diag(vcov(smooth, sandwich = TRUE))[1:3],
  gam_cooks = head(cooks.distance(smooth), 3),
  printed = list(drop1 = printed(drop1(plain, test = "F")), anova = printed(Anova(plain)))
), c("MASS", "car", "sandwich", "arm", "leaps", "mgcv"))
