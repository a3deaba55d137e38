# Do fits to tables of events agree with NONMEM's?
#
# Two of its fits maximise an approximation, FOCEI. For bolus2, that and the likelihood itself are also maximised here
# in plain R, with no part of the package.
source("studies/tools.R")
source("studies/event-models.R")

terms_of <- function(fixed, variances, sigma) {
  logs <- setNames(suppressWarnings(log(fixed)), paste("log", names(fixed)))
  c(fixed, logs, setNames(variances, paste("omega", names(variances))), sigma = sigma)
}

as_rows <- function(data, method, values) data.frame(data, method, term = names(values), value = unname(values))

grid <- expand.grid(start = 1:3, name = names(event_models), stringsAsFactors = FALSE)
ours <- over(seq_len(nrow(grid)), function(i) {
  model <- event_models[[grid$name[i]]]
  fit <- model$fit(model$data, model$starts[[grid$start[i]]])
  as_rows(grid$name[i], paste("start", grid$start[i]), terms_of(fixef(fit), diag(VarCorr(fit)[[1]]), sigma(fit)))
})

# Each subject has one bolus at time 0. A row of `phi` has the logarithms of CL, V1, Q and V2.
subjects <- lapply(split(event_models$bolus2$data, ~ID), function(own) {
  list(dose = own$AMT[1], time = own$TIME[-1], y = own$DV[-1])
})
curves <- function(phi, subject) {
  p <- exp(phi)
  back <- p[, 3] / p[, 4]
  total <- (p[, 1] + p[, 3]) / p[, 2] + back
  fast <- (total + sqrt(total^2 - 4 * back * p[, 1] / p[, 2])) / 2
  slow <- total - fast
  share <- (fast - back) / (fast - slow)
  subject$dose / p[, 2] * (share * exp(-outer(fast, subject$time)) + (1 - share) * exp(-outer(slow, subject$time)))
}

# For each row of `phi`: the sums that a subject's density needs, and then minus twice the log of its joint density.
# `x` has the means of `phi`, and the logarithms of its variances and of the error's.
summaries <- function(phi, subject) {
  f <- t(curves(phi, subject))
  list(phi = t(phi), logs = 2 * colSums(log(f)), squares = colSums((subject$y / f - 1)^2), n = length(subject$y))
}
joint <- function(at, x) {
  at$logs + at$n * x[9] + at$squares / exp(x[9]) + sum(x[5:8]) + colSums((at$phi - x[1:4])^2 / exp(x[5:8]))
}

# A subject's mode, and the expected information there.
linearised <- function(subject, x) {
  phi <- x[1:4]
  for (round in 1:200) {
    f <- log(curves(t(phi + cbind(0, diag(1e-5, 4), diag(-1e-5, 4))), subject))
    slopes <- (f[2:5, ] - f[6:9, ]) / 2e-5
    ratio <- subject$y / exp(f[1, ])
    information <- diag(exp(-x[5:8])) + (exp(-x[9]) + 2) * tcrossprod(slopes)
    step <- solve(information, slopes %*% (ratio * (ratio - 1) / exp(x[9]) - 1) - (phi - x[1:4]) / exp(x[5:8]))
    phi <- phi + 0.7 * c(step) / max(1, 2 * abs(step))
    if (max(abs(step)) < 1e-9) break
  }
  list(phi = phi, information = information)
}

focei <- function(x) {
  of_subject <- function(subject) {
    mode <- linearised(subject, x)
    joint(summaries(t(mode$phi), subject), x) + log(det(mode$information))
  }
  sum(vapply(subjects, of_subject, 1))
}

# Gauss-Hermite quadrature, with 7 nodes in each direction around the modes at `centre`.
quadrature <- function(centre) {
  rule <- eigen(outer(1:7, 1:7, function(i, j) (abs(i - j) == 1) * sqrt(pmin(i, j))), symmetric = TRUE)
  index <- as.matrix(expand.grid(rep(list(1:7), 4)))
  z <- matrix(rule$values[index], ncol = 4)
  weights <- rowSums(matrix(log(rule$vectors[1, index]^2), ncol = 4) + z^2 / 2)
  nodes <- lapply(subjects, function(subject) {
    mode <- linearised(subject, centre)
    phi <- t(mode$phi + backsolve(chol(mode$information), t(z)))
    c(summaries(phi, subject), scale = log(det(mode$information)))
  })
  function(x) sum(vapply(nodes, function(at) at$scale - 2 * log(sum(exp(weights - joint(at, x) / 2))), 1))
}

maximised <- function(criterion, start) {
  optim(
    start,
    criterion,
    method = "BFGS",
    control = list(parscale = rep(c(0.03, 0.15, 0.03), c(4, 4, 1)), reltol = 1e-11)
  )$par
}
approximate <- maximised(focei, c(log(c(4, 70, 4, 50)), log(c(0.1, 0.1, 0.1, 0.1, 0.04))))
exact <- maximised(quadrature(approximate), approximate)
cat(
  "-2 log L is lower at its maximum than at FOCEI's by",
  diff(vapply(list(exact, approximate), quadrature(exact), 1)),
  "\n"
)
of_vector <- function(x) {
  labels <- c("CL", "V1", "Q", "V2")
  terms_of(setNames(exp(x[1:4]), labels), setNames(exp(x[5:8]), labels), exp(x[9] / 2))
}
plain <- rbind(
  as_rows("bolus2", "FOCEI in R", of_vector(approximate)),
  as_rows("bolus2", "quadrature in R", of_vector(exact))
)

table <- beside(rbind(ours, plain), published("nonmem"), c("data", "term"))
table <- transform(
  table[!is.na(table$published_estimate), ],
  ratio = value / published_estimate,
  gap_in_se = (value - published_estimate) / published_se
)
print(keep(table, "nonmem"), row.names = FALSE)
