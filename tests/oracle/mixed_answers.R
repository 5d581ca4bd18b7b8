# What lme4 and lmerTest say of one case. Shared by mixed.R and compare_mixed.R.
suppressMessages(library(lmerTest))

# The tolerances are tighter than lme4's own, so that its answers have more digits.
fit_mixed <- function(case, d) {
  d$.w <- if (is.null(case$weights)) 1 else d[[case$weights]]
  formula <- as.formula(case$formula)
  if (is.null(case$family)) {
    control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
    return(lmer(formula, d, REML = case$method == "REML", weights = .w, control = control))
  }
  control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12)
  if (case$family == "negative_binomial") return(glmer.nb(formula, d, control = control))
  family <- get(case$family)(link = case$link)
  glmer(formula, d, family, nAGQ = case$n_agq, weights = .w, control = control)
}

mixed_answers <- function(m) {
  effects <- as.data.frame(ranef(m))
  found <- list(
    criterion = -2 * as.numeric(logLik(m)), coef = I(unname(fixef(m))),
    se = I(sqrt(diag(as.matrix(vcov(m))))), fitted = unname(fitted(m)), singular = isSingular(m),
    components = as.data.frame(VarCorr(m)), effects = effects
  )
  if (isGLMM(m)) {
    if (getME(m, "devcomp")$dims[["nAGQ"]] > 1) {  # lme4 then leaves out the saturated model's part
      saturated <- m@resp$aic() - deviance(m)
      found$criterion <- found$criterion + saturated
    }
    return(found)
  }
  found$df <- I(unname(coef(summary(m))[, "df"]))
  found$anova <- lapply(1:3, function(type) as.list(anova(m, type = type)[c("F value", "DenDF")]))
  found
}
