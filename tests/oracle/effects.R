# Answers for tests/effects.
source("tests/oracle/common.R")
suppressMessages({library(emmeans); library(splines); library(mgcv)})
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)

# tests/effects/conftest.py makes the same data.
cars <- within(bundled("mtcars"), {
  manual <- am == 1
  shape <- ifelse(vs == 1, "straight", "V")
  heavy <- wt * 1000
  maker <- factor(rep(letters[1:8], 4))
})
sets <- list(cars = cars, warpbreaks = bundled("warpbreaks"), cuse = bundled("cuse"))
sets$uneven <- sets$warpbreaks[-c(1:4, 20, 33:35), ]
sets$holed <- subset(sets$warpbreaks, wool == "A" | tension != "H")

# `fit` has the arguments of the Python call, which are R's too.
fitted_model <- function(fit) {
  arguments <- list(as.formula(fit$formula), data = call("$", quote(sets), as.name(fit$data)))
  for (name in intersect(c("family", "weights", "offset", "subset"), names(fit)))
    arguments[[name]] <- str2lang(fit[[name]])
  if (!is.null(fit$method)) arguments$method <- fit$method
  do.call(fit$kind, arguments, envir = globalenv())
}
model <- function(kind, formula, data = "cars", ...) list(kind = kind, formula = formula, data = data, ...)
numbers <- function(x, ...) {
  s <- as.data.frame(summary(x, infer = TRUE, ...))
  at <- match("SE", names(s))
  list(estimate = I(s[[at - 1]]), std_error = I(s$SE), conf_low = I(s[[at + 2]]),
       conf_high = I(s[[at + 3]]), p_value = I(s$p.value))
}

means <- function(fit, formula, ...) {
  options <- list(...)
  m <- fitted_model(fit)
  given <- options[setdiff(names(options), c("trend", "vcov"))]
  if (!is.null(options$vcov)) given$vcov. <- sandwich::vcovHC(m, options$vcov)
  given$var <- options$trend
  # emmeans does not recognise 1/y, and holds an offset at its mean whatever `at` says.
  if (startsWith(fit$formula, "1/")) given$tran <- "inverse"
  if (grepl("offset", fit$formula) && !is.null(options$at)) given$offset <- log(options$at$hp)
  if (!is.null(given$var)) given$delta.var <- 1e-8 * sd(sets[[fit$data]][[given$var]])
  given <- c(list(m, as.formula(formula), data = sets[[fit$data]][rownames(model.frame(m)), ]), given)
  e <- do.call(if (is.null(options$trend)) emmeans else emtrends, c(given, list(nesting = NULL)))
  compared <- if (is.null(e@misc$tran2)) e else update(e, tran2 = NULL, type = "link")
  list(fit = fit, formula = formula, options = options, means = numbers(e),
       tukey = numbers(pairs(compared)), bonferroni = numbers(pairs(compared, adjust = "bonferroni")),
       holm = numbers(contrast(compared, "trt.vs.ctrl", ref = 2, adjust = "holm")))
}
crossed <- "breaks ~ wool * tension"
using <- "cbind(using, notUsing) ~ age * wantsMore + education"
rate <- model("glm", "carb ~ shape + wt + offset(log(hp))", family = "poisson")
mean_cases <- list(
  means(model("lm", crossed, "uneven"), "~ tension"),
  means(model("lm", crossed, "uneven"), "~ tension * wool", level = 0.9),
  means(model("lm", crossed, "uneven"), "~ wool | tension", vcov = "HC3"),
  means(model("lm", crossed, "uneven"), "~ wool", at = list(tension = c("H", "L"))),
  means(model("lm", crossed, "holed"), "~ tension | wool"),
  means(model("lm", crossed, "holed"), "~ tension"),
  means(model("lm", crossed, "holed"), "~ tension * wool"),
  means(model("lm", "breaks ~ 0 + wool:tension", "uneven"), "~ tension"),
  means(model("lm", "log(breaks) ~ wool * tension", "uneven"), "~ tension | wool", type = "response"),
  means(model("lm", "log10(breaks) ~ wool + tension", "uneven"), "~ tension", type = "response"),
  means(model("lm", "log2(breaks) ~ wool + tension", "uneven"), "~ tension"),
  means(model("lm", "sqrt(breaks) ~ wool + tension", "uneven"), "~ tension", type = "response"),
  means(model("lm", "log(breaks + 1) ~ wool + tension", "uneven"), "~ tension", type = "response"),
  means(model("lm", "1/breaks ~ wool + tension", "uneven"), "~ tension", type = "response"),
  means(model("lm", "mpg ~ factor(cyl) * wt + manual + shape"), "~ cyl"),
  means(model("lm", "mpg ~ factor(cyl) + am + log(hp)"), "~ cyl"),
  means(model("lm", "mpg ~ ordered(gear) + manual * wt"), "~ manual | wt", at = list(wt = c(2, 3.5))),
  means(model("lm", "mpg ~ factor(cyl) + ns(hp, 3) + poly(wt, 2)"), "~ hp", at = list(hp = c(90, 150, 250))),
  means(model("lm", "mpg ~ factor(cyl) + scale(wt) + I(hp > 120)", weights = "carb"), "~ cyl"),
  means(model("lm", "mpg ~ factor(cyl) + wt", subset = "hp > 90"), "~ cyl"),
  means(model("lm", "mpg ~ factor(cyl) + wt + heavy"), "~ cyl"),
  means(model("lm", "mpg ~ factor(cyl) + wt + heavy"), "~ cyl", at = list(wt = 2)),
  means(model("lm", "mpg ~ factor(cyl) * factor(gear) + wt"), "~ gear | cyl"),
  means(model("glm", using, "cuse", family = "binomial"), "~ age | wantsMore", type = "response"),
  means(model("glm", using, "cuse", family = "binomial('probit')"), "~ age", type = "response"),
  means(model("glm", crossed, "uneven", family = "Gamma"), "~ tension", type = "response"),
  means(model("glm", crossed, "uneven", family = "Gamma('log')"), "~ tension", type = "response"),
  means(model("glm", "sqrt(breaks) ~ tension", "uneven", family = "Gamma"), "~ tension", type = "response"),
  means(rate, "~ shape", type = "response"),
  means(rate, "~ shape", type = "response", offset = 0),
  means(rate, "~ shape", type = "response", at = list(hp = 100)),
  means(model("glm", "carb ~ shape + wt", family = "poisson", offset = "log(hp)"), "~ shape"),
  means(model("gam", "mpg ~ maker + s(hp, k = 5)", method = "REML"), "~ maker"),
  means(model("gam", "mpg ~ shape + s(hp, k = 5) + s(maker, bs = 're')", method = "REML"), "~ shape"),
  means(model("lm", "mpg ~ factor(cyl) * wt + shape"), "~ cyl", trend = "wt"),
  means(model("lm", "mpg ~ shape * poly(hp, 2)"), "~ hp | shape", trend = "hp", at = list(hp = c(70, 100, 120))),
  means(model("glm", "carb ~ manual * log(disp)", family = "poisson"), "~ manual", trend = "disp")
)

# Average effects by brute force: differences of predict() in the data, and then in the coefficients.
effects <- function(fit, ...) {
  options <- list(...)
  m <- fitted_model(fit)
  d <- sets[[fit$data]]
  w <- if (isTRUE(options$weighted)) weights(m) else rep(1, nrow(d))
  groups <- if (is.null(options$by)) rep(1, nrow(d)) else d[[options$by]]
  averages <- function(beta) {
    m$coefficients <- beta
    at <- function(name, value) {
      d[[name]] <- value
      tapply(w * suppressWarnings(predict(m, d, type = "response")), groups, sum) / tapply(w, groups, sum)
    }
    unlist(lapply(options$predictors, function(name) {
      x <- d[[name]]
      h <- if (is.numeric(x)) 1e-5 * sd(x)
      if (is.numeric(x) && !name %in% c("cyl", "am")) return((at(name, x + h) - at(name, x - h)) / (2 * h))
      lapply(sort(unique(x))[-1], function(level) at(name, level) - at(name, sort(x)[1]))
    }), use.names = FALSE)
  }
  steps <- diag(1e-4 * sqrt(diag(vcov(m))))
  G <- rbind(apply(steps, 1, function(h) (averages(coef(m) + h) - averages(coef(m) - h)) / (2 * sum(h))))
  V <- if (is.null(options$vcov)) vcov(m) else sandwich::vcovHC(m, options$vcov)
  list(fit = fit, options = options, estimate = I(averages(coef(m))), std_error = I(sqrt(diag(G %*% V %*% t(G)))))
}
effect_cases <- list(
  effects(model("lm", "mpg ~ wt * hp + I(wt^2) + factor(cyl)"), predictors = c("wt", "hp", "cyl")),
  effects(model("lm", "mpg ~ bs(hp, 4) + manual * log(wt)"), predictors = c("hp", "manual", "wt"), by = "cyl"),
  effects(model("glm", "vs ~ wt + am", family = "binomial('probit')"), predictors = c("wt", "am"), vcov = "HC0"),
  effects(model("glm", "carb ~ shape * ns(wt, 2) + hp + offset(log(hp))", family = "poisson"),
          predictors = c("shape", "wt", "hp"), by = "shape"),
  effects(model("glm", "mpg ~ sqrt(disp) + I(hp / wt)", family = "Gamma"), predictors = c("disp", "hp", "wt")),
  effects(model("glm", using, "cuse", family = "binomial"), predictors = c("age", "education"), weighted = TRUE),
  effects(model("gam", "mpg ~ s(hp, k = 5) + wt", family = "Gamma('log')", method = "REML"), predictors = c("hp", "wt"))
)

delta <- function(fit, expression) {
  m <- fitted_model(fit)
  beta <- coef(m)
  found <- car::deltaMethod(beta, expression, vcov. = vcov(m))
  list(fit = fit, expression = expression, estimate = found$Estimate, std_error = found$SE)
}
curve <- model("lm", "mpg ~ heavy * hp + qsec")
logistic <- model("glm", "am ~ wt + hp", family = "binomial")
delta_cases <- c(
  lapply(c("-hp / `heavy:hp`", "heavy / qsec", "sqrt(-hp) * exp(qsec)", "log(-heavy) + qsec^3"), delta, fit = curve),
  lapply(c("-(Intercept) / wt", "exp(wt)", "1 / (1 + exp(-Intercept - 3 * wt - 100 * hp))", "pnorm(hp * 10)"), delta, fit = logistic)
)

# Models with no single linear predictor. emmeans's modes give their means on the response's scale.
sets$housing <- within(bundled("housing"), {
  Sat <- factor(Sat, c("Low", "Medium", "High"), ordered = TRUE)
  Infl <- factor(Infl, c("Low", "Medium", "High"))
  Type <- factor(Type, c("Tower", "Apartment", "Atrium", "Terrace"))
  Cont <- factor(Cont, c("Low", "High"))
})
sets$biochemists <- within(bundled("biochemists"), mar <- factor(mar, c("Single", "Married")))
fitters <- list(
  multinom = function(f, d) do.call(nnet::multinom, list(f, d, d$Freq, Hess = TRUE, trace = FALSE, reltol = 1e-15, maxit = 9999)),
  polr = function(f, d) do.call(MASS::polr, list(f, d, d$Freq, Hess = TRUE, control = list(reltol = 1e-15))),
  zeroinfl = function(f, d) do.call(pscl::zeroinfl, list(f, d, reltol = 1e-15)),
  hurdle = function(f, d) do.call(pscl::hurdle, list(f, d, reltol = 1e-15))
)
others <- function(fit, formula, ...) {
  m <- fitters[[fit$kind]](as.formula(fit$formula), sets[[fit$data]])
  mode <- if (fit$data == "housing") "prob" else "response"
  e <- emmeans(m, as.formula(formula), mode = mode, data = sets[[fit$data]], ...)
  list(fit = fit, formula = formula, options = list(...), means = numbers(e, df = Inf), tukey = numbers(pairs(e), df = Inf))
}
satisfaction <- function(kind) model(kind, "Sat ~ Infl * Cont + Type", "housing", weights = "Freq")
articles <- function(kind) model(kind, "art ~ fem * mar + log(phd) + I(ment / 10) | I(ment / 10) + fem", "biochemists")
other_cases <- list(
  others(satisfaction("multinom"), "~ Infl | Sat"),
  others(satisfaction("multinom"), "~ Sat | Infl * Cont"),
  others(satisfaction("polr"), "~ Type | Sat"),
  others(satisfaction("polr"), "~ Sat * Cont", at = list(Type = "Tower")),
  others(articles("zeroinfl"), "~ fem | mar"),
  others(articles("hurdle"), "~ ment | fem", at = list(ment = c(0, 10, 30)))
)

sets$sleep <- within(bundled("sleepstudy")[-seq(1, 60, 7), ], phase <- Days %/% 4)
sets$cbpp <- bundled("cbpp")
lmer <- lme4::lmer
glmer <- function(...) lme4::glmer(..., control = lme4::glmerControl(tolPwrss = 1e-12))
emm_options(lmer.df = "satterthwaite")
mean_cases <- c(mean_cases, list(
  means(model("lmer", "Reaction ~ factor(phase) + (Days | Subject)", "sleep"), "~ phase"),
  means(model("glmer", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", "cbpp",
              family = "binomial"), "~ period", type = "response")
))

hsd <- TukeyHSD(aov(breaks ~ wool + tension, sets$warpbreaks), "tension")$tension
write_fixture("effects", list(means = mean_cases, effects = effect_cases, others = other_cases, delta = delta_cases, tukey_hsd = unname(hsd)),
              c("emmeans", "car", "mgcv", "sandwich", "MASS", "nnet", "pscl", "lme4", "lmerTest"))
