# Shared by the scripts that make tests/fixtures. Run them from the project's root.

# A bundled data set, with the factor levels that nbglm.datasets gives it.
bundled <- function(name) {
  d <- read.csv(file.path("nbglm/data/sets", paste0(name, ".csv")), stringsAsFactors = TRUE)
  if (name == "warpbreaks") d$tension <- factor(d$tension, c("L", "M", "H"))
  d
}

# Write `answers` to tests/fixtures/NAME.json, stamped with the versions that gave them.
write_fixture <- function(name, answers, packages = character()) {
  versions <- vapply(packages, function(p) paste(p, packageVersion(p)), "")
  stamp <- paste(c(R.version.string, versions), collapse = ", ")
  json <- jsonlite::toJSON(c(list(made_by = stamp), answers), dataframe = "columns",
                           digits = I(15), auto_unbox = TRUE, na = "null", null = "null")
  writeLines(json, file.path("tests/fixtures", paste0(name, ".json")), useBytes = TRUE)
}

# What R prints for `x`, line by line.
printed <- function(x) {
  old <- options(useFancyQuotes = FALSE)
  on.exit(options(old))
  I(capture.output(print(x)))
}
