# Times the R package fasttreeid on the models in a file, inside this process.
# A line of the file holds the parents of nodes 2 to n, a semicolon, and the bidirected pairs.
# Prints the seconds that the calls took, then each model's verdicts.
library(fasttreeid)

numbers <- function(text) as.integer(strsplit(text, " ")[[1]])
models <- lapply(strsplit(readLines(commandArgs(TRUE)[1]), ";"), function(parts) {
  list(parents = numbers(parts[1]), pairs = matrix(numbers(c(parts, "")[2]), ncol = 2, byrow = TRUE))
})
identify <- function(model) fasttreeid_identify(model$pairs, model$parents, "1", "533993101691002181")

invisible(identify(list(parents = 1L, pairs = matrix(1:2, ncol = 2))))
started <- Sys.time()
for (model in models) identify(model)
cat(as.numeric(Sys.time() - started, units = "secs"), "\n")

# The verdicts come from a second pass: keeping them would make R's garbage collector slow the first.
for (model in models) {
  cat(vapply(identify(model)$identification[-1], function(node) node$identifiability, 0), "\n")
}
