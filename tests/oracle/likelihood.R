# Answers for tests/models/test_categories.py and test_zeros.py.
source("tests/oracle/common.R")
suppressMessages({library(MASS); library(nnet); library(pscl)})
tight <- list(reltol = 1e-15, maxit = 5000)
figures <- function(m, estimate, ...) {
  list(estimate = unname(estimate), vcov = unname(vcov(m)), loglik = as.numeric(logLik(m)),
       aic = AIC(m), bic = BIC(m), ...)
}
tests <- function(table) unname(as.matrix(as.data.frame(table)))

h <- bundled("housing")
for (name in names(h)[1:4]) h[[name]] <- factor(h[[name]], levels(MASS::housing[[name]]))
h$Sat <- as.ordered(h$Sat)
h$shift <- seq(-1, 1, length.out = nrow(h))
m <- multinom(Sat ~ Infl * Cont + Type, h, weights = Freq, trace = FALSE, Hess = TRUE,
              reltol = 1e-15, maxit = 5000)
small <- update(m, . ~ Infl)
multinomial <- figures(m, c(t(coef(m))), fitted = unname(fitted(m)),
                       class = as.character(predict(m)), type2 = tests(car::Anova(m)),
                       type3 = tests(car::Anova(m, type = 3)), nested = tests(anova(small, m)[, 2:3]))
cuse <- bundled("cuse")
m <- multinom(cbind(notUsing, using, n = 3 * using %% 7) ~ education, cuse, trace = FALSE,
              Hess = TRUE, reltol = 1e-15, maxit = 5000)
counted <- figures(m, c(t(coef(m))))

ordinal <- sapply(c("logistic", "probit", "cloglog", "loglog"), simplify = FALSE, function(link) {
  m <- polr(Sat ~ Infl + Type + offset(shift), h, Freq, method = link, Hess = TRUE, control = tight)
  figures(m, c(coef(m), m$zeta), fitted = unname(fitted(m)))
})
m <- polr(Sat ~ Infl * Cont + Type, h, Freq, Hess = TRUE, control = tight)
path <- stepAIC(m, ~ .^2, trace = 0)$anova
proportional <- list(
  confint = unname(suppressMessages(confint(m))), drop1 = tests(drop1(m, test = "Chisq")),
  add1 = tests(add1(m, ~ .^2, test = "Chisq")), type2 = tests(car::Anova(m)), step = path$AIC,
  printed = printed(summary(polr(Sat ~ Infl + Cont, h, Freq, Hess = TRUE, control = tight))))
long <- h[rep(seq_len(nrow(h)), h$Freq), ]
m <- polr(Sat ~ Infl + Cont, long, Hess = TRUE, control = tight)
proportional$sandwich <- unname(sandwich::sandwich(m))
proportional$clustered <- unname(sandwich::vcovCL(m, cluster = seq_len(nrow(long)) %% 40))

b <- bundled("biochemists")
b$mar <- relevel(b$mar, "Single")
cases <- expand.grid(kind = c("zeroinfl", "hurdle"), family = c("poisson", "negbin"),
                     formula = c("art ~ fem + ment + offset(log(phd)) | ment + offset(kid5/4)",
                                 "art ~ ment + offset(kid5/4)"), stringsAsFactors = FALSE)
zeros <- lapply(seq_len(nrow(cases)), function(i) {
  case <- as.list(cases[i, ])
  m <- get(case$kind)(as.formula(case$formula), b, dist = case$family, reltol = 1e-15)
  new <- b[c(1, 500, 915), ]
  types <- sapply(c("response", "count", "zero", "prob"), simplify = FALSE,
                  function(type) unname(predict(m, new, type = type, at = 0:3)))
  c(case, figures(m, coef(m), predict = types, pearson = unname(residuals(m))[c(1, 500, 915)],
                  theta = unname(m$theta), sandwich = unname(sandwich::sandwich(m))))
})
write_fixture("likelihood", list(multinom = multinomial, counted = counted, polr = ordinal,
                                 proportional = proportional, zeros = zeros),
              c("MASS", "nnet", "pscl", "car", "sandwich"))
