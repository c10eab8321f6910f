# Writes the reference values of the polychoric correlations and the centralities. Run it in
# this folder:
#   Rscript make_questionnaire.R
set.seed(2016)
write_matrix <- function(x, name) {
  write.table(signif(x, 12), name, sep = ",", row.names = FALSE, col.names = FALSE, na = "nan")
}
z <- matrix(rnorm(300 * 6), 300) %*% chol(toeplitz((-0.75)^(0:5)))
cuts <- list(c(-1.3, -0.5, 0.5, 1.3), c(0, 0.6, 1.1, 1.6), c(-1.8, -1, -0.4, 0.2))
items <- sapply(1:6, function(j) findInterval(z[, j], cuts[[(j - 1) %% 3 + 1]]) + 1)
items[sample(length(items), 60)] <- NA
fit <- psych::polychoric(items, correct = 0, smooth = FALSE)
write_matrix(items, "items_data.csv")
write_matrix(fit$rho, "items_polychoric.csv")
write_matrix(fit$tau, "items_thresholds.csv")

# A table whose unpenalized partial correlations are the weights given to qgraph.
x <- round(matrix(rnorm(40 * 9), 40) %*% chol(toeplitz(0.6^(0:8))), 6)
weights <- -cov2cor(solve(cov(x)))
weights <- (weights + t(weights)) / 2
diag(weights) <- 0
own <- qgraph::centrality_auto(weights)$node.centrality
write_matrix(x, "centrality_data.csv")
write_matrix(as.matrix(own[, c("Strength", "Closeness", "Betweenness")]), "centrality.csv")
