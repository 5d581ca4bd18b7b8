# Model matrices, term labels, deparsed expressions, orders of text and bases.
source("tests/oracle/common.R")
library(splines)
icuSetCollate(locale = "root")
set.seed(2)

n <- 18
d <- data.frame(
  y = round(rnorm(n), 2), x = round(rnorm(n), 2), z = round(runif(n, 0.5, 9), 1),
  m = replace(round(rnorm(n), 1), c(2, 11), NA), k = rep(c(1L, 2L, 10L), 6),
  g = sample(rep(c("b", "A", "<5"), 6)), h = rep(c("u", "v"), each = 9),
  f = factor(sample(rep(c("lo", "mid", "hi"), 6)), c("lo", "mid", "hi", "unused")),
  o = ordered(sample(rep(c("S", "M", "L"), 6)), c("S", "M", "L")), b = rep(c(TRUE, FALSE), 9),
  day = as.Date("2020-02-20") + sample(0:40, n)
)
new <- transform(d[c(3, 14, 1), ], x = c(-4, 0.3, 5), z = c(12, 0.1, 3))

# R predicts rightly from these, so its matrix for new rows is recorded too.
reusable <- c(
  "g * h", "g:h", "0 + g:h + x", "g / h", "h + x %in% h", "x:g + x:h", "g:h + g:b", "0 + x + x:g + h",
  "(g + h + x)^2 - g:h", "(x + z + h + b)^3", "x * g - g", "0 + b", "o * b", "f", "factor(k) * x",
  "ordered(k)", "relevel(f, 'hi')", "relevel(factor(k), ref = 3)", "factor(k, c(10, 2, 1))",
  "interaction(h, b)", "interaction(h, g, sep = '_', lex.order = TRUE)", "paste0(h, k)",
  "ns(x, 3)", "ns(x, df = 3, int = TRUE)", "splines::ns(z, knots = c(3, 6), Boundary.knots = c(2, 8))",
  "bs(x, 5)", "bs(z, knots = 4, degree = 1)", "poly(x, 3)", "poly(z, 2, raw = TRUE)", "poly(x, 1)",
  "poly(x, z, degree = 2)", "scale(x) + scale(z, center = FALSE)", "ns(x, 2):h", "h:ns(x, 2):g",
  "poly(x, 2):h:cbind(z, k)", "cut(z, c(-Inf, 2.5, 6, Inf))", "cut(z, c(0, 4, 20), right = FALSE)",
  "I(-x^2) + I(2^-z) + I(x %% 0.7) + I(x %/% 0.7)", "I(m > 0 | b) + I(m > 0 & b)", "I(!b)", "is.na(m)",
  "I(k %in% 2:10) + I(g %in% c('A', 'c'))", "I(o >= 'M') + I(g < 'b')", "ifelse(m > 0, x, -1)",
  "pmax(x, 0) + pmin(m, z, na.rm = TRUE)", "log(z, 2) + log1p(z) + tanh(x) + plogis(x) + lgamma(z)",
  "round(x, 1) + signif(z, 1) + as.integer(x) + sin(2 * pi * z)", "day + I(day > '2020-03-10')",
  "findInterval(z, c(2, 5)) + nchar(g) + rowMeans(cbind(x, m), na.rm = TRUE)", "x + offset(z)"
)
fitted_only <- c(
  ". - m - day", "cut(x, 3)", "cut(z * 1000, 2, include.lowest = TRUE)", "cut(x, 3, labels = FALSE)",
  "cut(z, quantile(z, 0:3 / 3), include.lowest = TRUE)", "factor(k / 3) + factor(b * 1e5)",
  "factor(k, labels = c('a', 'b', 'b'))", "factor(m > 0, exclude = NULL)", "reorder(g, x)",
  "C(factor(g), sum) * h", "C(o, helmert)", "C(o, poly, 1)", "C(o, contr.treatment(3, base = 2))",
  "C(o, c(1, 0, -1))", "C(o, contr.SAS)", "C(o, SAS)", "C(factor(g), base = 2)",
  "I(x - ave(x, g)) + ave(z, k)", "months(day) + format(day, '%u') + I(weekdays(day) == 'Monday')",
  "as.numeric(f) + as.numeric(as.character(k))",
  "I(x - mean(x)) + I(scale(z)^2) + I(z / sd(z)) + I(x > median(x)) + I(z - min(z)) + I(z / IQR(z))",
  "I(x - mean(m, na.rm = TRUE)) + I(x - mean(x[h == 'u'])) + I(z / z[1]) + c(5, 1, 3)[o]",
  "poly(x, 2)[, 2]", "ns(z, knots = seq(3, 6, length = 2))", "ns(z, knots = seq(2, 7, by = 2.5))",
  "ns(pmax(x, median(x)), 3)", "bs(pmin(x, median(x)), 6)", "x + y"
)
positional <- c("rank(k) + cumsum(x) + seq_along(x) + rep(1:3, each = 6) + gl(2, 3, 18)")

flat <- function(X) list(names = I(colnames(X)), values = I(c(X)))
model <- function(right, with_new = FALSE, subset = NULL) suppressWarnings({
  formula <- as.formula(paste("y ~", right))
  frame <- eval(bquote(model.frame(formula, d, drop.unused.levels = TRUE, subset = .(subset))))
  X <- model.matrix(terms(frame), frame)
  answer <- c(flat(X), list(assign = I(attr(X, "assign")), rows = I(match(rownames(X), rownames(d)))))
  if (with_new) {
    terms <- delete.response(terms(frame))
    rows <- model.frame(terms, new, xlev = .getXlevels(terms, frame))
    answer$new <- I(c(model.matrix(terms, rows, contrasts.arg = attr(X, "contrasts"))))
  }
  answer
})
each <- function(x, f, ...) setNames(lapply(x, f, ...), x)

expressions <- c(
  "a+b*c/d^e:f", "-x^2", "!a==b&c|d", "x%%2+x%/%3+x%in%y", "x**2", "f(a,b=1,`c d`='e')",
  "c(.0001,0.001,1e5,123456,100000.5,1e15,1e-300,1L,0x10,1.50,0.1234567890123456789,1e5L)",
  "`a b`+`ab`+`if`+`_a`+.a+`.1`+é", "'a\"b\\\\c\\n'", "x[1,]+x[,-1]", "splines::ns(x,T,NULL,NA,Inf)",
  "((a))-(-b)", "a<=b"
)
updates <- list(
  c("y ~ a * b", ". ~ . - a:b + c"), c("y ~ a + b", "log(.) ~ . * c"), c("y ~ a + b", "~ .^2"),
  c("y ~ a + offset(z) - 1", ". ~ . + b"), c("y ~ a", ". ~ . - a"), c("y ~ a - 1", ". ~ . + 1"),
  c("a + b ~ x", "log(.) ~ ."), c("y ~ a - 1", ". ~ . - a")
)
words <- c(
  "_z", "<25", ">50", "$10", "10", "25-29", "9", "a", "A", "a b", "a-b", "ab", "b", "B", "é", "f", "Zoo",
  "e", "E", "É", "è", "ê", "ea", "éa", "Ab", "aB", "a_b", "a.b", " a", "a ", "", "(1)", "[1]", "+", "-",
  "#", "%", "~", "=", "ß", "ss", "st", "sr", "ø", "o", "p", "Ö", "ñ", "nz", "æ", "ad", "af", "α", "Я", "中",
  "≥65", "≤64", "€5", "£5", "18–24", "18-25", "18+", "Łódź", "Lz", "µg"
)
x <- c(0.5, 1, NA, 2, 3.5, 4, 6, 7.5, 9)
at <- c(-2, 0.5, 5, 9, 11)
basis <- function(call) suppressWarnings({
  b <- eval(str2lang(call))
  list(values = I(c(b)), knots = I(unname(attr(b, "knots"))), at = I(c(predict(b, at))))
})

write_fixture("formula", list(
  data = d, new = new,
  models = c(each(reusable, model, with_new = TRUE), each(c(fitted_only, positional), model)),
  subsets = each(c("z > 3", "m < 0.5", "-c(1, 5)", "4:15", "g != 'A'"),
                 function(s) model("ns(z, 2) + poly(x, 2) + g", subset = str2lang(s))),
  unused = flat(model.matrix(~f, d)),
  contrasts = each(c("contr.sum", "contr.helmert", "contr.poly", "contr.SAS"),
                   function(name) flat(model.matrix(~ g * h, d, list(g = name, h = name)))),
  polynomial_contrasts = I(c(contr.poly(9))),
  deparsed = each(expressions, function(e) deparse(str2lang(e), width.cutoff = 500)),
  updates = lapply(updates, function(u) c(u, deparse(update(as.formula(u[1]), as.formula(u[2]))))),
  sorted = sort(words),
  bases = list(x = x, at = at, calls = each(c(
    "ns(x, df=3)", "ns(x, knots=c(2, 5), intercept=TRUE)", "bs(x, df=5)", "bs(x, knots=4, degree=2)"
  ), basis))
), "splines")
