data <- data.frame(x = c(0, 0.3, 1, 2.5, 7), sex = c("F", "M", "M", "F", "M"))
values <- list(a = 1.3, b = -0.4)

compiled <- function(expression) {
  model <- compile_model(bquote(.(expression) + 0 * a * b), c(a = "log", b = "identity"), data, environment())
  evaluate_model(model, data, list(rep(log(values$a), 5), rep(values$b, 5)), 5)
}

test_that("a compiled formula gives what R gives", {
  expressions <- alist(
    a + b * x - x / a,
    -x^a + x^2 + b^3 + x^0 + a^b + 2^x,
    (x - 3)^(a * 0 + 2),
    x %% a + x %/% a,
    +a * pi,
    exp(b * x) + log(x + a) + log(x + 1, 3) + log2(a) + log10(a) + log1p(x) + expm1(b) + sqrt(x) + abs(b),
    sin(x) +
      cos(b) +
      tan(a) +
      asin(b) +
      acos(b) +
      atan(x) +
      sinh(b) +
      cosh(b) +
      tanh(x) +
      asinh(x) +
      acosh(a) +
      atanh(b),
    floor(x + b) + ceiling(x + b) + round(x) + trunc(x + b) + sign(x - 1) + gamma(a) + lgamma(a + x),
    plogis(x, a, 2) + qlogis(1 + b) + stats::pnorm(x, sd = a) + qnorm(1 + b) + dnorm(x, b, a),
    (x < 1) +
      2 * (x <= 1) +
      4 * (x > a) +
      8 * (x >= 1) +
      16 * (x == a - 0.3) +
      32 * (x != 1) +
      64 * (!(x > 0 & x < 2 | b > 0)),
    ifelse(x > 0, log(x), b) + pmin(x, a, 2) + pmax(x, b) + (sex == "M") * a + (sex %in% c("F", "X")),
    {
      k <- a / 2
      k <- k * x
      exp(-k) + k
    },
    SSasymp(x, a, 2, b),
    SSasympOff(x, a, b, 0.2),
    SSasympOrig(x, a, b),
    SSbiexp(x, a, b, 2, -2),
    SSfol(4, x, b, a, -1),
    SSfpl(x, a, 5, 2, b),
    SSgompertz(x, a, 2, 0.5),
    SSlogis(x, Asym = a, scal = b, xmid = 1),
    SSmicmen(x, a, 2),
    SSweibull(x, a, 1, b, 2)
  )
  for (expression in expressions) {
    expect_near(compiled(expression), suppressWarnings(eval(expression, c(data, values))), 1e-12)
  }
})

test_that("what is constant for a subject is computed once for each", {
  doses <- data.frame(dose = rep(1:2, each = 2), t = 1:4)
  model <- compile_model(
    quote(dose / V * exp(-k / V * t) + exp(-k / V * t)),
    c(V = "log", k = "log"),
    doses,
    baseenv(),
    doses$dose
  )
  by_row <- vapply(Filter(function(step) step$per_row, model$program), `[[`, "", "op")
  expect_identical(sort(by_row), sort(c("column", "broadcast", "broadcast", "*", "exp", "*", "+")))
})

test_that("what cannot be compiled gets an error that names it", {
  expect_error(compiled(quote(besselJ(x, a))), "besselJ")
  expect_error(compiled(quote(a * Days)), "Days")
  expect_error(compiled(quote(a * sex)), "sex.*not a numeric")
  expect_error(compiled(quote(exp(a, b))), "exp\\(a, b\\)")
  expect_error(compiled(quote(pk_linear(x, 1, a, a, V2 = 1))), "`Q`")
  deep <- Reduce(function(inner, i) call("(", inner), 1:20000, quote(a))
  expect_error(compiled(deep), "mixstrap.max_depth")
})
