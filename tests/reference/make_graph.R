# The fit of a chain to graph_rows.csv, by ggm 2.3. Run it in this folder.
x <- as.matrix(read.csv("graph_rows.csv", header = FALSE))
n <- nrow(x)
S <- cov(x) * (n - 1) / n
chain <- (abs(row(S) - col(S)) == 1) * 1
dimnames(chain) <- dimnames(S)
fit <- ggm::fitConGraph(chain, S, n, tol = 1e-12)
write.table(rbind(fit$Shat, c(fit$dev, fit$df, 0, 0, 0, 0)), "graph_fit.csv",
            sep = ",", row.names = FALSE, col.names = FALSE)
