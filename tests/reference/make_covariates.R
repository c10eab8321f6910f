# Residual polychoric correlations and slopes of five items on two covariates, by lavaan.
# Run it in this folder.
items <- paste0("q", 1:5)
x <- read.csv("covariates_data.csv", header = FALSE, col.names = c(items, "age", "sex"))
model <- paste(paste(items, collapse = " + "), "~ age + sex")
found <- lavaan::lavInspect(lavaan::sem(model, x, ordered = items), "sampstat")
write.table(signif(rbind(found$res.cov, t(found$res.slopes)), 8), "covariates_fit.csv",
            sep = ",", row.names = FALSE, col.names = FALSE)
