# Fit the cases that compare_fits.py wrote: Rscript tests/oracle/compare_fits.R CASES.json ANSWERS.json
source("tests/oracle/common.R")
source("tests/oracle/fits.R")
library(splines)

paths <- commandArgs(TRUE)
answer <- function(case) {
  d <- as.data.frame(lapply(case$data, unlist))
  d[d == "NA" | d == -999] <- NA
  d$o <- factor(d$o, c("low", "mid", "high"), ordered = TRUE)
  tryCatch(describe_fit(suppressWarnings(eval(str2lang(case$call))), head(d, 4)),
           error = function(e) list(error = conditionMessage(e)))
}
answers <- lapply(jsonlite::read_json(paths[1]), answer)
jsonlite::write_json(answers, paths[2], digits = I(17), auto_unbox = TRUE, na = "null", null = "null")
