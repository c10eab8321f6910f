# Writes the reference values of tests/test_glasso.py. Run it in this folder:
#   Rscript make_glasso.R
library(glasso)
set.seed(2015)
write_matrix <- function(x, name) {
  write.table(signif(x, 12), name, sep = ",", row.names = FALSE, col.names = FALSE)
}
shapes <- list(tall = c(60, 8), wide = c(15, 20))
for (shape in names(shapes)) {
  n <- shapes[[shape]][1]
  p <- shapes[[shape]][2]
  x <- matrix(rnorm(n * p), n) %*% chol(toeplitz(0.6^(0:(p - 1))))
  x <- round(sweep(x, 2, runif(p, 0.5, 2), "*"), 4)
  write_matrix(x, paste0(shape, "_data.csv"))
  inputs <- list(cov = cov(x) * (n - 1) / n, cor = cor(x))
  for (input in names(inputs)) for (diagonal in c(FALSE, TRUE)) {
    fit <- glasso(inputs[[input]], 0.15, thr = 1e-12, penalize.diagonal = diagonal)
    write_matrix(fit$wi, paste0(shape, "_", input, if (diagonal) "_diagonal", ".csv"))
  }
}
writeLines(c(R.version.string, paste("glasso", packageVersion("glasso"))), "VERSIONS")
