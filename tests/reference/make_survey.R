# A simulated survey of 8 strata with 3 clusters each, and its analysis by survey and lavaan.
# Run it in this folder.
suppressMessages(library(survey))
set.seed(1)
n <- 1500
stratum <- sample(8, n, TRUE)
cluster <- sample(3, n, TRUE)  # the labels recur in every stratum
age <- rnorm(n)
noise <- matrix(rnorm(4 * n), n) + 0.3 * matrix(rnorm(96), 24)[3 * (stratum - 1) + cluster, ]
y <- noise %*% chol(0.5^abs(outer(1:4, 1:4, "-"))) + outer(age, c(0.4, 0, -0.3, 0.2))
weight <- stratum^0.5 / (0.2 + 0.8 * plogis(y[, 1] * y[, 2]))
items <- apply(y, 2, findInterval, c(-0.9, 0, 0.8))
x <- data.frame(y, items, age, weight, stratum, cluster)
names(x)[1:8] <- c(paste0("y", 1:4), paste0("q", 1:4))
x <- signif(x, 5)
save_table <- function(values, name) {
  write.table(signif(values, 10), paste0("survey_", name, ".csv"),
              sep = ",", row.names = FALSE, col.names = FALSE)
}
save_table(x, "data")

# Partial correlations in the order of np.triu_indices, and their errors by the delta method.
partial <- function(cov) -cov2cor(solve(cov))[lower.tri(cov)]
pairs <- function(design) {
  found <- svyvar(~ y1 + y2 + y3 + y4, design)
  cov <- matrix(coef(found), 4)
  slopes <- sapply(1:16, function(i) {
    step <- replace(cov * 0, i, 1e-6)
    (partial(cov + step) - partial(cov - step)) / 2e-6
  })
  cbind(partial(cov), sqrt(diag(slopes %*% attr(found, "var") %*% t(slopes))), degf(design))
}
full <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = x, nest = TRUE)
save_table(rbind(
  pairs(svydesign(~1, weights = ~weight, data = x)),
  pairs(svydesign(~1, strata = ~stratum, weights = ~weight, data = x)),
  pairs(svydesign(~ I(3 * stratum + cluster), weights = ~weight, data = x)),
  pairs(full),
  pairs(subset(full, age > -0.5 & (stratum > 3 | cluster == 1)))
), "pairs")

# The slope on age: of each measurement, of each given the others, and of each item's probit.
slope <- function(fit) c(coef(fit)["age"], SE(fit)["age"])
ys <- paste0("y", 1:4)
save_table(t(cbind(
  sapply(ys, function(y) slope(svyglm(reformulate("age", y), full))),
  sapply(ys, function(y) slope(svyglm(reformulate(c("age", setdiff(ys, y)), y), full))),
  sapply(paste0("factor(q", 1:4, ")"),
         function(q) slope(svyolr(reformulate("age", q), full, method = "probit")))
)), "slopes")

# Polychoric correlations above their thresholds, and then the correlations given age.
qs <- paste0("q", 1:4)
latent <- function(model) {
  fit <- lavaan::sem(model, x, ordered = qs, sampling.weights = "weight")
  lavaan::lavInspect(fit, "sampstat")
}
plain <- latent("q1 ~~ q2 + q3 + q4; q2 ~~ q3 + q4; q3 ~~ q4")
save_table(rbind(plain$cov, matrix(plain$th, 3), latent("q1 + q2 + q3 + q4 ~ age")$res.cov), "items")
