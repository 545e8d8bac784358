# Prints the seconds and the smallest effective sample size of the hierarchical model in JAGS,
# and the posterior mean of the reference value. The sigmas are unknown if the table has a dof.
suppressMessages(library(rjags))
t <- read.csv(commandArgs(TRUE)[1])
data <- list(x = t$value, n = nrow(t), tau_scale = mad(t$value), wide = (1e3 * sd(t$value))^-2, centre = mean(t$value))
if (is.null(t$dof)) {
  data$sigma <- t$u
  variances <- ""
} else {
  data <- c(data, list(u2 = t$u^2, nu = t$dof, sigma_scale = median(t$u)))
  variances <- "sigma[i] ~ dt(0, sigma_scale^-2, 1) T(0,)
                u2[i] ~ dgamma(nu[i] / 2, nu[i] / (2 * sigma[i]^2))"
}
code <- sprintf("model {
  mu ~ dnorm(centre, wide)
  tau ~ dt(0, tau_scale^-2, 1) T(0,)
  for (i in 1:n) {
    level[i] ~ dnorm(mu, tau^-2)
    doe[i] <- level[i] - mu
    x[i] ~ dnorm(level[i], sigma[i]^-2)
    %s
  }
}", variances)
seconds <- system.time({
  model <- jags.model(textConnection(code), data, n.chains = 4, quiet = TRUE)
  update(model, 1000, progress.bar = "none")
  draws <- coda.samples(model, c("mu", "tau", "doe"), 15000, progress.bar = "none")
})[["elapsed"]]
cat(seconds, min(effectiveSize(draws)), mean(as.matrix(draws)[, "mu"]), "\n")
