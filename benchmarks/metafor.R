# Prints the seconds of one rma.mv fit of a table, on its full covariance.
suppressMessages(library(metafor))
t <- read.csv(commandArgs(TRUE)[1])
V <- diag(t$u_random^2) + outer(t$participant, t$participant, "==") * outer(t$u_systematic, t$u_systematic)
X <- model.matrix(~ 0 + artefact + participant, t, contrasts.arg = list(participant = "contr.sum"))
fit <- function() rma.mv(t$value, V, mods = X, intercept = FALSE)
invisible(fit())
cat(system.time(for (i in 1:10) fit())[["elapsed"]] / 10, "\n")
