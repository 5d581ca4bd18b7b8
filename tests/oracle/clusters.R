# Multi-way clustered covariances, from sandwich.
source("tests/oracle/common.R")
library(sandwich)

set.seed(7)
n <- 120
d <- data.frame(firm = sample(12, n, TRUE), year = sample(9, n, TRUE),
                town = sample(letters[1:7], n, TRUE), w = sample(3, n, TRUE))
d$x <- round(rnorm(n) + rnorm(12)[d$firm], 2)
d$y <- round(d$x + rnorm(12)[d$firm] + rnorm(9)[d$year] + rnorm(n), 2)
d$k <- rpois(n, exp(d$y / 3))
d$x[c(4, 50)] <- NA

models <- list(lm = lm(y ~ x, d), weighted = lm(y ~ x, d, weights = w),
               poisson = glm(k ~ x, poisson, d, weights = w),
               gaussian = glm(y ~ x, gaussian, d))
cases <- list()
for (model in names(models)) for (cluster in c("~ firm + year", "~ firm + year + town"))
  for (type in c("HC0", "HC1", if (model %in% c("lm", "gaussian")) c("HC2", "HC3"))) {
    V <- vcovCL(models[[model]], as.formula(cluster), type = type)
    cases[[length(cases) + 1]] <- list(model = model, cluster = cluster, type = type, vcov = V)
  }
years <- lm(y ~ x + factor(year), d)
write_fixture("clusters", list(data = d, cases = cases, colon = vcovCL(models$lm, ~ firm:year),
                               cells = vcovCL(models$lm, paste(d$firm, d$year)),
                               indefinite = vcovCL(years, ~ firm + year),
                               fixed = vcovCL(years, ~ firm + year, fix = TRUE)), "sandwich")
