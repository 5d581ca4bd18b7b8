# The R side of measure.py: Rscript measure.R FOLDER CODE WARM_UP_ROWS
arguments <- commandArgs(TRUE)
levels <- jsonlite::fromJSON(file.path(arguments[1], "levels.json"))
whole <- as.data.frame(Map(function(name, labels) {
  path <- file.path(arguments[1], name)
  values <- readBin(path, "double", file.size(path) / 8)
  if (length(labels)) factor(labels[values + 1], labels) else values
}, names(levels), levels))
code <- parse(text = arguments[2])

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NA)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) * 1024 / 1e6
}

set.seed(1)
d <- head(whole, as.integer(arguments[3]))
invisible(suppressMessages(eval(code)))
d <- whole
invisible(gc())
try(writeLines("5", "/proc/self/clear_refs"), silent = TRUE)
before <- megabytes("VmRSS")
seconds <- numeric()
while (sum(seconds) < 1) {
  start <- Sys.time()
  answer <- eval(code)
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  if (length(seconds) == 1) peak <- megabytes("VmHWM") - before
}
result <- list(seconds = I(seconds), megabytes = peak, answer = I(as.numeric(answer)))
cat(jsonlite::toJSON(result, digits = NA, auto_unbox = TRUE), "\n")
