# The R side of compare_glmnet.py: Rscript compare_glmnet.R CASES.json ANSWERS.json
suppressMessages(library(glmnet))
paths <- commandArgs(TRUE)
answer <- function(case) {
  d <- as.data.frame(lapply(case$data, unlist), stringsAsFactors = TRUE)
  frame <- model.frame(as.formula(case$formula), d)
  x <- model.matrix(terms(frame), frame)
  intercept <- attr(terms(frame), "intercept") == 1
  if (intercept) x <- x[, -1]
  y <- model.response(frame)
  if (is.matrix(y)) y <- y[, 2:1] # glmnet takes the failures first
  given <- list(x, y, family = case$family, alpha = case$alpha, weights = d$w,
                offset = model.offset(frame), intercept = intercept, thresh = 1e-13, maxit = 2e5)
  cv <- do.call(cv.glmnet, c(given, list(foldid = d$fold)))
  beta <- as.matrix(coef(cv$glmnet.fit))
  list(lam = cv$glmnet.fit$lambda, coef = t(if (intercept) beta else beta[-1, ]), error = cv$cvm,
       se = cv$cvsd, explained = cv$glmnet.fit$dev.ratio, chosen = c(cv$lambda.min, cv$lambda.1se))
}
safely <- function(case) {
  doubt <- ""
  found <- withCallingHandlers(
    tryCatch(answer(case), error = function(e) list(refusal = conditionMessage(e))),
    warning = function(w) {
      if (grepl("onverge", conditionMessage(w))) doubt <<- conditionMessage(w)
      invokeRestart("muffleWarning")
    })
  c(found, list(doubt = doubt))
}
cases <- jsonlite::fromJSON(paths[1], simplifyVector = FALSE)
writeLines(jsonlite::toJSON(lapply(cases, safely), digits = I(17), auto_unbox = TRUE), paths[2])
