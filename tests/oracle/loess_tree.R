# What R's output shows of its k-d trees: their bounds, cuts and sizes.
source("tests/oracle/common.R")
suppressMessages(library(gam))
set.seed(5)

tree <- function(X, cell) {
  y <- rnorm(nrow(X))
  kd <- suppressWarnings(loess(y ~ X, span = 1, cell = cell, degree = 1, normalize = FALSE))$kd
  list(X = X, cell = cell, bounds = kd$vert, cuts = I(sort(kd$xi[kd$a > 0])),
       vertices = kd$parameter[["nv"]], cells = kd$parameter[["nc"]])
}
draw <- function(n, d, values) matrix(sample(values, n * d, TRUE), n)
trees <- c(
  lapply(rep(c(3, 5, 9), 4), function(values) tree(draw(23, 1, values), 0.2)),
  list(tree(draw(40, 2, 6), 0.15), tree(draw(41, 3, 1e5), 0.15)),
  # These outgrow the allowance, with the warning "k-d tree limited by memory".
  lapply(1:4, function(d) tree(draw(110, d, 1e5), 0.01)), list(tree(draw(251, 1, 1e5), 0.005))
)

# With ties, lo() of several predictors depends on the order of the rows.
shuffled <- function(d) {
  names(d) <- c("y", "a", "b")
  fit <- function(rows) unname(fitted(gam(y ~ lo(a, b), data = d[rows, ]))[order(rows)])
  own <- fit(seq_len(nrow(d)))
  moved <- replicate(30, sqrt(mean((fit(sample(nrow(d))) - own)^2)))
  list(data = d, fitted = own, moved = max(moved))
}
surfaces <- suppressWarnings(lapply(list(
  na.omit(airquality[c("Ozone", "Wind", "Temp")]), datasets::trees[c(3, 1, 2)],
  mtcars[c("mpg", "hp", "disp")], mtcars[c("mpg", "wt", "cyl")]
), function(d) shuffled(data.frame(d, row.names = NULL))))

write_fixture("loess_tree", list(trees = trees, surfaces = unname(surfaces)), "gam")
