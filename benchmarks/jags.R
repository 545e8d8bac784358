# Rscript jags.R TABLE [normal | laplace | student-t] [DOF]
# Samples the hierarchical model of kcbayes in JAGS. Prints the seconds of that, the smallest
# effective sample size, and the posterior mean of the first reference value.
suppressMessages(library(rjags))
given <- commandArgs(TRUE)
t <- read.csv(given[1])
law <- c(
  normal = "dnorm(%s, tau^-2)",
  laplace = "ddexp(%s, sqrt(2) / tau)",
  "student-t" = "dt(%s, 2 * tau^-2, 4)"
)[[if (is.na(given[2])) "normal" else given[2]]]
if (!is.na(given[3])) t$dof <- as.numeric(given[3])
data <- list(x = t$value, centre = mean(t$value), wide = (1e3 * sd(t$value))^-2)

# Returns the model's lines for the standard deviations behind some stated u, and adds their data.
sigmas <- function(name, u, dof) {
  if (is.null(dof)) {
    data[[name]] <<- u
    return("")
  }
  data[paste0(name, c("_u2", "_nu", "_scale"))] <<- list(u^2, dof, median(u))
  gsub("@", name, "for (i in 1:length(@_nu)) {
    @[i] ~ dt(0, @_scale^-2, 1) T(0,)
    @_u2[i] ~ dgamma(@_nu[i] / 2, @_nu[i] / (2 * @[i]^2))
  }")
}

if (is.null(t$u_round)) {
  data$tau_scale <- mad(t$value)
  lines <- c(sigmas("sigma", t$u, t$dof), "mu ~ dnorm(centre, wide)", sprintf(
    "for (i in 1:length(x)) {
       level[i] ~ %s
       doe[i] <- level[i] - mu
       x[i] ~ dnorm(level[i], sigma[i]^-2)
     }", sprintf(law, "mu")
  ))
} else {
  code <- function(labels) match(labels, unique(labels))
  who <- code(t$participant)
  what <- code(t$artefact)
  visit <- code(paste(who, t$round))
  first <- !duplicated(who)
  opens <- !duplicated(visit)
  V <- diag(t$u_random^2) + outer(visit, visit, "==") * outer(t$u_round, t$u_round)
  X <- model.matrix(~ 0 + factor(who) + factor(what))
  effects <- solve(crossprod(X, solve(V, X)), crossprod(X, solve(V, t$value)))[1:max(who)]
  data <- c(data, list(what = what, visit = visit, owner = who[opens], tau_scale = mad(effects)))
  lines <- c(
    sigmas("random", t$u_random, t$dof), sigmas("systematic", t$u_systematic[first], t$dof[first]),
    sigmas("shared", t$u_round[opens], t$dof[opens]),
    sprintf(
      "for (j in 1:max(what)) { mu[j] ~ dnorm(centre, wide) }
       for (i in 1:max(owner)) {
         doe[i] ~ %s
         level[i] ~ dnorm(doe[i], systematic[i]^-2)
       }
       for (k in 1:length(owner)) { on_visit[k] ~ dnorm(level[owner[k]], shared[k]^-2) }
       for (r in 1:length(x)) { x[r] ~ dnorm(mu[what[r]] + on_visit[visit[r]], random[r]^-2) }",
      sprintf(law, "0")
    )
  )
}
text <- paste(c("model {", "tau ~ dt(0, tau_scale^-2, 1) T(0,)", lines, "}"), collapse = "\n")
seconds <- system.time({
  model <- jags.model(textConnection(text), data, n.chains = 4, quiet = TRUE)
  update(model, 1000, progress.bar = "none")
  draws <- coda.samples(model, c("mu", "tau", "doe"), 15000, progress.bar = "none")
})[["elapsed"]]
means <- colMeans(as.matrix(draws))
cat(seconds, min(effectiveSize(draws)), means[startsWith(names(means), "mu")][1], "\n")
