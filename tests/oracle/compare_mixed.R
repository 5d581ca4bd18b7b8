# The R side of compare_mixed.py: Rscript tests/oracle/compare_mixed.R FOLDER
source("tests/oracle/mixed_answers.R")
folder <- commandArgs(TRUE)[1]
cases <- jsonlite::read_json(file.path(folder, "cases.json"))
answers <- lapply(seq_along(cases), function(i) {
  d <- read.csv(file.path(folder, paste0(i - 1, ".csv")), stringsAsFactors = TRUE)
  tryCatch(
    suppressMessages(suppressWarnings(mixed_answers(fit_mixed(cases[[i]], d)))),
    error = function(e) list(error = conditionMessage(e))
  )
})
jsonlite::write_json(answers, file.path(folder, "answers.json"), dataframe = "columns",
                     digits = NA, auto_unbox = TRUE, na = "null")
