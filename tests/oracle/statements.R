# Runs each line of statements.txt, and writes what it gives to tests/fixtures/statements.json.
suppressPackageStartupMessages({
  for (name in c("MASS", "car", "lmtest", "sandwich", "leaps", "boot", "nnet", "pscl", "glmnet",
                 "lme4", "emmeans", "splines", "broom")) library(name, character.only = TRUE)
})
invlogit <- arm::invlogit
se.coef <- arm::se.coef
pdf(NULL)

source("tests/oracle/common.R")
sets <- sapply(c("cars", "swiss", "cuse", "warpbreaks", "mtcars", "kyphosis", "mcycle", "trees"),
               bundled, simplify = FALSE)
sets <- c(sets, list(quine = quine, housing = housing, biochemists = bioChemists,
                     sleepstudy = sleepstudy, cbpp = cbpp))

# A fit or its summary is its coefficients, a test its statistic and p-value, and a list its items.
described <- function(x) {
  if (inherits(x, "htest")) x <- unname(c(x$statistic, x$p.value))
  if (inherits(x, "summary.aov")) x <- x[[1]]
  if (inherits(x, c("lm", "polr", "summary.lm", "summary.glm", "summary.rlm"))) x <- coef(x)
  if (inherits(x, "emmGrid")) x <- summary(x)$SE
  if (inherits(x, "Matrix")) x <- as.matrix(x)
  if (is.data.frame(x)) {
    x <- as.data.frame(x)
    x <- as.matrix(x[sapply(x, is.numeric)], rownames.force = TRUE)
  }
  if (is.list(x)) return(list(values = I(as.numeric(unlist(x)))))
  if (is.character(x) || is.factor(x)) return(list(strings = I(as.character(x))))
  names <- if (length(dim(x)) > 1) dimnames(x) else list(names(x))
  list(values = I(as.numeric(x)), shape = I(if (length(dim(x)) > 1) dim(x) else length(x)),
       names = unname(lapply(names, function(each) I(trimws(each)))))
}

lines <- readLines("tests/oracle/statements.txt")
answers <- list()
for (line in lines[!startsWith(lines, "#")]) {
  if (line == "") {
    list2env(sets, globalenv())
    scope <- new.env()
    scope$multinom <- nnet::multinom  # mgcv has a family of this name
  } else if (!endsWith(line, "# refused")) {
    result <- withCallingHandlers(
      suppressWarnings(suppressMessages(withVisible(eval(str2lang(line), scope)))),
      error = function(e) message("In: ", line)
    )
    answer <- if (result$visible) described(result$value)
    answers[[length(answers) + 1]] <- c(list(line = line), answer)
  }
}
rows <- sapply(answers, jsonlite::toJSON, auto_unbox = TRUE, digits = I(10), na = "null")
writeLines(c(sprintf('{"made_by": "%s", "answers": [', R.version.string),
             paste(rows, collapse = ",\n"), "]}"), "tests/fixtures/statements.json")
