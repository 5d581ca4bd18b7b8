# How R prints random numbers, coefficient tables, anova tables and named vectors.
source("tests/oracle/common.R")
set.seed(1)
cases <- as.integer(Sys.getenv("CASES", "40"))

# Numbers of mixed size and length, now and then zero or missing.
numbers <- function(n, spread = sample(c(0.3, 1, 3), 1)) {
  x <- signif(rnorm(n) * 10^rnorm(n, rnorm(1, 0, 2), spread), sample(c(1, 3, 9, 9, 9), 1))
  x[runif(n) < 0.05] <- 0
  x[runif(n) < 0.05] <- NA
  x
}
p_values <- function(n) signif(runif(n)^sample(c(1, 1, 5, 30, 200), n, TRUE), 9)
labels <- function(n) paste0(strrep("x", sample(c(1:12, 45), n, TRUE)), seq_len(n))
each <- function(make) lapply(seq_len(cases), function(i) make(sample(6, 1), sample(3:7, 1)))
record <- function(table, digits, text) {
  list(rows = I(rownames(table)), columns = I(colnames(table)), values = as.matrix(unname(table)),
       digits = digits, text = I(text))
}

write_fixture("display", list(
  format = each(function(n, digits) {
    x <- numbers(n)
    list(x = I(x), digits = digits, text = I(format(x, digits = digits, trim = TRUE)))
  }),
  p_values = each(function(n, digits) {
    x <- p_values(n)
    list(x = I(x), digits = digits - 2, text = I(trimws(format.pval(x, digits = digits - 2))))
  }),
  vectors = each(function(n, digits) {
    x <- setNames(numbers(3 * n), substring(labels(3 * n), 1, 14))
    gap <- sample(2, 1)
    text <- capture.output(print(x, digits = digits, print.gap = gap))
    list(x = I(unname(x)), names = I(names(x)), digits = digits, gap = gap, text = I(text))
  }),
  coefficients = each(function(n, digits) {
    table <- cbind(numbers(n), abs(numbers(n)), numbers(n, 0.5), p_values(n))
    dimnames(table) <- list(labels(n), c("Estimate", "Std. Error", "t value", "Pr(>|t|)"))
    if (n > 1 && runif(1) < 0.2) table[n, ] <- NA
    options(useFancyQuotes = FALSE)
    record(table, digits, capture.output(printCoefmat(table, digits = digits)))
  }),
  anova = each(function(n, digits) {
    names <- sample(c("Sum Sq", "Mean Sq", "Sum of Sq", "RSS", "Deviance", "Resid. Dev", "AIC", "F",
                      "F value", "LRT", "Rao", "Cp", "Chisq", "LR Chisq", "Res.Df", "Npar F"), 3)
    table <- data.frame(sample(30, n), numbers(n), numbers(n), numbers(n), p_values(n))
    dimnames(table) <- list(labels(n), c("Df", names, "Pr(>F)"))
    if (runif(1) < 0.2) table <- table[1:4]
    record(table, digits,
           capture.output(print(structure(table, class = c("anova", "data.frame")), digits = digits)))
  })
))
