# Writes lavaan_fits.jsonl: Rscript lavaan_fits.R > lavaan_fits.jsonl
# Each case draws data from one model, and fits a model that may differ from it.
suppressMessages(library(lavaan))

factors <- "f =~ 1*a + .8*b + -1.2*c; g =~ 1*d + .7*e + .9*h"
paths <- "m ~ .6*x + .3*w; y ~ .5*m + .2*x + -.4*w; x ~~ .3*w"
loop <- "x ~ .4*y + .8*u; y ~ -.5*x + .7*v + .3*w; x ~~ .3*y; u ~~ .2*v"
case <- function(truth, model, units = 1) list(truth = truth, model = model, units = units)
cases <- list(
  mediation = case(paths, "m ~ a*x + w; y ~ b*m + c*x + w; ab := a*b; total := c + a*b"),
  misfit = case(paths, "m ~ x; y ~ m + w"),
  functions = case(paths, "m ~ a*x + w; y ~ b*m + w; y ~~ v*y; r := a/b; s := sqrt(v) + exp(a)^2"),
  seemingly_unrelated = case(paths, "m ~ x; y ~ w; m ~~ y"),
  spare_instrument = case("x ~ .6*u + .5*v; y ~ .5*x; x ~~ .4*y", "x ~ u + v; y ~ x; x ~~ y"),
  feedback = case(loop, "x ~ a*y + u; y ~ b*x + v + w; x ~~ y; gain := a*b"),
  feedback_misfit = case(loop, "x ~ y + u; y ~ x + v"),
  two_factors = case(paste(factors, "; f ~~ .4*g"), "f =~ a + b + c; g =~ d + e + h"),
  one_factor_misfit = case(paste(factors, "; f ~~ .6*g"), "f =~ a + b + c + d + e + h"),
  unit_variances = case(paste(factors, "; f ~~ .4*g"),
    "f =~ NA*a + b + c; g =~ NA*d + e + h; f ~~ 1*f; g ~~ 1*g"),
  structural = case(paste(factors, "; g ~ .5*f + .3*z; f ~ .6*z; b ~~ .3*e"),
    "f =~ a + b + c; g =~ d + e + h; g ~ q*f + z; f ~ p*z; b ~~ e; pq := p*q"),
  other_units = case(paste(factors, "; g ~ .5*f"), "f =~ a + b + c; g =~ d + e + h; g ~ f",
    c(1, 8, .2, 3, 1, .5)),
  second_order = case(paste(factors, "; k =~ 1*i + 1*j; s =~ 1*f + .8*g + .9*k"),
    "f =~ a + b + c; g =~ d + e + h; k =~ i + j; s =~ f + g + k"),
  equal_loadings = case(paste(factors, "; f ~~ .4*g"),
    "f =~ a + l*b + c; g =~ d + l*e + h; a ~~ v*a; d ~~ v*d; f ~~ p*f; share := p/(p + v)"),
  equal_paths = case(paths, "m ~ a*x + w; y ~ a*m + .2*x + w", c(1, 2, 1, .5)),
  negative_variance = case("a ~~ .7*b + .7*c + .5*d; b ~~ .35*c + .25*d; c ~~ .3*d",
    "f =~ a + b + c + d")
)

list_of <- function(items) paste0("[", paste(items, collapse = ","), "]")
set.seed(1)
for (name in names(cases)) {
  n <- 400
  sigma <- signif(cov(simulateData(cases[[name]]$truth, sample.nobs = n)), 6)
  units <- rep_len(cases[[name]]$units, nrow(sigma))
  sigma <- sigma * outer(units, units)
  fit <- suppressWarnings(sem(cases[[name]]$model, sample.cov = sigma, sample.nobs = n))
  stopifnot(lavInspect(fit, "converged"))
  rows <- subset(parameterEstimates(fit), op != "~~" & se > 0)
  test <- fitMeasures(fit, c("chisq", "df", "pvalue"))
  cat(sprintf(
    '{"name":"%s","model":"%s","n":%d,"nodes":%s,"sigma":%s,"chi_square":%.6f,"df":%d,"p":%s,"rows":%s}\n',
    name, cases[[name]]$model, n, list_of(dQuote(rownames(sigma), FALSE)),
    list_of(apply(sigma, 1, list_of)), test[1], test[2], ifelse(is.na(test[3]), "null", test[3]),
    list_of(with(rows, sprintf('["%s","%s","%s",%.6f,%.6f]', lhs, op, rhs, est, se)))
  ))
}
