# Answers for tests/models/test_glmnet.py.
source("tests/oracle/common.R")
cases <- list(
  list(data = "mtcars", formula = "mpg ~ .", family = "gaussian", alpha = 1),
  list(data = "swiss", formula = "Fertility ~ .", family = "gaussian", alpha = 0),
  list(data = "mtcars", formula = "mpg ~ wt + hp + factor(cyl) + offset(drat)",
       family = "gaussian", alpha = 0.4, weights = "carb"),
  list(data = "mtcars", formula = "mpg ~ 0 + wt + drat + am", family = "gaussian", alpha = 0.5),
  list(data = "mtcars", formula = "mpg ~ .^2", family = "gaussian", alpha = 0.8),
  list(data = "kyphosis", formula = "Kyphosis ~ .", family = "binomial", alpha = 1, folds = 40),
  list(data = "mtcars", formula = "cbind(carb, gear) ~ hp + wt + offset(am)", family = "binomial",
       alpha = 0.5),
  list(data = "warpbreaks", formula = "breaks ~ wool * tension", family = "poisson", alpha = 1),
  list(data = "mtcars", formula = "carb ~ hp + wt + am + offset(log(cyl))", family = "poisson",
       alpha = 0.2, weights = "gear")
)
answers <- lapply(cases, function(case) {
  d <- bundled(case$data)
  if (is.null(case$folds)) case$folds <- 5
  frame <- model.frame(as.formula(case$formula), d)
  intercept <- attr(terms(frame), "intercept") == 1
  x <- model.matrix(terms(frame), frame)
  y <- model.response(frame)
  m <- glmnet::cv.glmnet(
    if (intercept) x[, -1] else x, if (is.matrix(y)) y[, 2:1] else y, family = case$family,
    alpha = case$alpha, weights = if (!is.null(case$weights)) d[[case$weights]],
    offset = model.offset(frame), intercept = intercept, foldid = rep_len(1:case$folds, nrow(d)),
    thresh = 1e-18, maxit = 1e8)
  beta <- as.numeric(coef(m, s = "lambda.min"))
  c(case, list(lam = signif(m$lambda, 10), error = signif(m$cvm, 8), se = signif(m$cvsd, 8),
               chosen = c(m$lambda.min, m$lambda.1se), coef = if (intercept) beta else beta[-1],
               null_deviance = m$glmnet.fit$nulldev, explained = m$glmnet.fit$dev.ratio[m$index[1]]))
})
write_fixture("glmnet", list(cases = answers), "glmnet")
