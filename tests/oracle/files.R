# Writes tests/fixtures/files/: small data files in the formats of R, Stata, SPSS and SAS.
source("tests/oracle/common.R")
library(haven)
folder <- "tests/fixtures/files"
dir.create(folder, showWarnings = FALSE)
at <- function(name) file.path(folder, name)

trial <- data.frame(
  gain = c(1.5, NA, 3.25, 4, 2.5, 7), count = c(1L, 2L, NA, 4L, 5L, 6L),
  dose = factor(c("low", "high", "mid", NA, "low", "high"), c("low", "mid", "high", "unused")),
  town = c("Zürich", "Bern", NA, "Genève", "Bern", "Chur"),
  day = as.Date(c("2024-01-13", NA, "1959-12-31", "2000-02-29", "1970-01-01", "2024-12-31"))
)
saveRDS(trial, at("trial-gzip.rds"))
saveRDS(trial, at("trial-bzip2.rds"), compress = "bzip2")
saveRDS(trial, at("trial-xz.rds"), compress = "xz")
saveRDS(trial, at("trial-plain.rds"), compress = FALSE)
saveRDS(trial, at("trial-ascii.rds"), ascii = TRUE)
saveRDS(tibble::as_tibble(trial), at("trial-tibble.rds"))
saveRDS(data.table::as.data.table(trial), at("trial-data-table.rds"))
saveRDS(transform(trial, town = iconv(town, "UTF-8", "latin1")), at("trial-latin1.rds"))
save(trial, file = at("trial.rda"))
save(trial, file = at("trial-version2.RData"), version = 2)
for (version in c(8, 12, 13, 14, 15)) {
  write_dta(trial, at(sprintf("trial-stata%d.dta", version)), version = version)
}
for (version in c(6, 7, 10)) {
  foreign::write.dta(trial[1:3], at(sprintf("foreign%d.dta", version)), version = version)
}
write_sav(trial, at("trial.sav"))
write_sav(trial, at("trial.zsav"), compress = "zsav")
write_xpt(trial[-3], at("sas5.xpt"), version = 5, name = "trial")
write_xpt(trial[-3], at("sas8.xpt"), version = 8, name = "trial")
suppressWarnings(write_sas(trial[-3], at("sas.sas7bdat")))

kinds <- data.frame(
  grade = ordered(c("b", "a", NA), c("b", "a")), ok = c(TRUE, NA, FALSE), falling = 3:1,
  spelt = as.character(c(1L, NA, 100000L)), rounded = as.character(c(0.1 + 0.2, NA, 1e5)),
  seen = addNA(factor(c("x", NA, "x"))),
  id = bit64::as.integer64(c("9007199254740993", NA, "-9007199254740995")),
  when = as.POSIXct(c("2024-07-01 12:00:00", NA, "2024-01-01 00:00:30"), tz = "Europe/Paris"),
  wait = as.difftime(c(5, 10, NA), units = "mins"), row.names = c("p", "q", "r")
)
kinds$m <- cbind(a = 1:3, b = 4:6)
kinds$z <- scale(1:3)
kinds$nested <- list(1, 1:2, "a")
saveRDS(kinds, at("kinds.rds"))

unmarked <- data.frame(town = "Z\xfcrich", y = 1)
saveRDS(unmarked, at("unmarked.rds"), version = 2)
saveRDS(matrix(1:6, 3, dimnames = list(c("p", "q", "r"), c("a", "b"))), at("matrix.rds"))
saveRDS(xtabs(~ am + vs, mtcars), at("table.rds"))
saveRDS(ts(c(3, 1, 4), start = 2000, frequency = 4), at("series.rds"))
x <- matrix(1:6, 3); y <- c(2, 4, 7); k <- 3
save(x, y, k, file = at("vectors.rda"))
square <- function(x) x^2
save(square, file = at("function.rda"))
first <- cars[3:5, ]; several <- bundled("warpbreaks"); fit <- lm(dist ~ speed, cars)
save(square, fit, first, several, k, file = at("several.rda"))
write_dta(several, at("warpbreaks.dta"))

survey <- tibble::tibble(
  sex = labelled(c(2, 1, 2, 1), c(male = 1, female = 2), label = "Sex at birth"),
  age = labelled(c(34, 99, 51, 28), c(refused = 99)),
  job = labelled(c(1, 2, 3, 1), c(farm = 1, other = 2, other = 3)),
  vote = labelled_spss(c(1, 9, 2, -1), c(yes = 1, no = 2, unsure = 9), na_values = 9,
                       na_range = c(-5, -1)),
  area = labelled(c("s", "n", "n", "s"), c(north = "n", south = "s"))
)
write_sav(survey, at("survey.sav"))
saveRDS(survey, at("survey.rds"))
survey$vote <- labelled(c(1, tagged_na("a"), 2, NA), c(yes = 1, no = 2, unsure = tagged_na("a")))
write_dta(survey[1:4], at("survey.dta"))

write_fixture("files", list(warpbreaks = as.list(coef(lm(breaks ~ wool + tension, several)))),
              c("haven", "foreign", "bit64"))
