# The functions that a nonlinear formula may call. They are never run: the compiler expands their bodies, which
# are written in terms of each other and of `primitive()`, an operation of the Rust program.

unary_primitives <- c(
  c("exp", "expm1", "log1p", "sqrt", "abs", "floor", "round", "gamma", "lgamma"),
  outer(c("", "a"), c("sin", "cos", "tan", "sinh", "cosh", "tanh"), paste0)
)

model_definitions <- alist(
  `(` = function(x) x,
  I = function(x) x,
  as.numeric = function(x) x,
  `+` = function(a, b = NULL) if (is.null(b)) a else primitive("+", a, b),
  `-` = function(a, b = NULL) if (is.null(b)) primitive("-", 0, a) else primitive("-", a, b),
  `*` = function(a, b) primitive("*", a, b),
  `/` = function(a, b) primitive("/", a, b),
  `^` = function(a, b) primitive("^", a, b),
  `%/%` = function(a, b) floor(a / b),
  `%%` = function(a, b) a - b * floor(a / b),
  `<` = function(a, b) primitive("<", a, b),
  `>` = function(a, b) b < a,
  `<=` = function(a, b) 1 - (b < a),
  `>=` = function(a, b) 1 - (a < b),
  `==` = function(a, b) primitive("==", a, b),
  `!=` = function(a, b) 1 - (a == b),
  `!` = function(x) x == 0,
  `&` = function(a, b) (a != 0) * (b != 0),
  `|` = function(a, b) 1 - (a == 0) * (b == 0),
  ifelse = function(test, yes, no) primitive("ifelse", test, yes, no),
  pmin = function(a, b) primitive("pmin", a, b),
  pmax = function(a, b) primitive("pmax", a, b),
  log = function(x, base = NULL) if (is.null(base)) primitive("log", x) else log(x) / log(base),
  log2 = function(x) log(x, 2),
  log10 = function(x) log(x, 10),
  ceiling = function(x) -floor(-x),
  trunc = function(x) sign(x) * floor(abs(x)),
  sign = function(x) (x > 0) - (x < 0),
  plogis = function(q, location = 0, scale = 1) 1 / (1 + exp((location - q) / scale)),
  qlogis = function(p) log(p / (1 - p)),
  pnorm = function(q, mean = 0, sd = 1) primitive("normal_cdf", (q - mean) / sd),
  qnorm = function(p) primitive("normal_quantile", p),
  dnorm = function(x, mean = 0, sd = 1) exp(-0.5 * ((x - mean) / sd)^2) / (sd * 2.5066282746310002),
  SSasymp = function(input, Asym, R0, lrc) Asym + (R0 - Asym) * exp(-exp(lrc) * input),
  SSasympOff = function(input, Asym, lrc, c0) Asym * (1 - exp(-exp(lrc) * (input - c0))),
  SSasympOrig = function(input, Asym, lrc) Asym * (1 - exp(-exp(lrc) * input)),
  SSbiexp = function(input, A1, lrc1, A2, lrc2) A1 * exp(-exp(lrc1) * input) + A2 * exp(-exp(lrc2) * input),
  SSfol = function(Dose, input, lKe, lKa, lCl) pk_linear(input, Dose, exp(lCl - lKe), exp(lCl), ka = exp(lKa)),
  SSfpl = function(input, A, B, xmid, scal) A + (B - A) * plogis(input, xmid, scal),
  SSgompertz = function(x, Asym, b2, b3) Asym * exp(-b2 * b3^x),
  SSlogis = function(input, Asym, xmid, scal) Asym * plogis(input, xmid, scal),
  SSmicmen = function(input, Vm, K) Vm * input / (K + input),
  SSweibull = function(x, Asym, Drop, lrc, pwr) Asym - Drop * exp(-exp(lrc) * x^pwr),
  # What unit doses leave in a compartment that empties at `rate`. An oral dose with a duration is not defined.
  .course = function(time, rate, ka = NULL, duration, interval, n_doses) {
    if (is.null(ka)) {
      primitive("infused", time, rate, duration, interval, n_doses)
    } else {
      primitive("absorbed", time, rate, ka / (duration == 0), interval, n_doses)
    }
  },
  pk_linear = function(time, dose, V1, CL, V2 = NULL, Q = NULL, ka = NULL, duration = 0, interval = 0, n_doses = 1) {
    if (is.null(V2)) {
      dose / V1 * .course(time, CL / V1, ka, duration, interval, n_doses)
    } else {
      k10 <- CL / V1
      k12 <- Q / V1
      k21 <- Q / V2
      # The two rates are the roots of a quadratic. These forms of them, and of their shares, lose no digits.
      lean <- k10 + k12 - k21
      gap <- sqrt(lean^2 + 4 * k12 * k21)
      fast <- (k10 + k12 + k21 + gap) / 2
      slow <- ifelse(fast > 0, k10 * k21 / fast, 0)
      minor <- ifelse(gap > 0, 2 * k12 * k21 / (gap * (gap + abs(lean))), 0)
      dose /
        V1 *
        ifelse(lean > 0, 1 - minor, minor) *
        .course(time, fast, ka, duration, interval, n_doses) +
        dose / V1 * ifelse(lean > 0, minor, 1 - minor) * .course(time, slow, ka, duration, interval, n_doses)
    }
  },
  pk_michaelis_menten = function(time, dose, V1, Vmax, Km, V2 = 1, Q = 0, duration = 0, interval = 0, n_doses = 1) {
    primitive("michaelis", time, dose, V1, Vmax, Km, V2, Q, duration, interval, n_doses)
  }
)

model_functions <- lapply(
  c(
    model_definitions,
    lapply(stats::setNames(nm = unary_primitives), function(name) {
      substitute(function(x) primitive(name, x), list(name = name))
    })
  ),
  eval,
  baseenv()
)
