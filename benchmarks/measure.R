# The R side of measure.py: Rscript measure.R FOLDER CODE WARM_UP_ROWS THREADS
arguments <- commandArgs(TRUE)
columns <- jsonlite::fromJSON(file.path(arguments[1], "columns.json"))
whole <- as.data.frame(Map(function(name, column) {
  values <- readBin(file.path(arguments[1], name), column$type, column$rows)
  if (length(column$levels)) factor(column$levels[values + 1], column$levels) else values
}, names(columns), columns))
threads <- as.integer(arguments[4])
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
