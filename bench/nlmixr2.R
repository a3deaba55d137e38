# The peer of bench/equations.R: prints the CPU seconds of nlmixr2est's SAEM for one model, on one thread.
#
# It runs under an R that has nlmixr2est. The model is compiled by a first short fit, which is not timed.
suppressPackageStartupMessages(library(nlmixr2est))
rxode2::setRxThreads(1)

models <- list(
  warfarin = "function() {
    ini({
      lktr <- log(1); lka <- log(1); lcl <- log(0.1); lv <- log(10)
      lemax <- logit(0.8); lec50 <- log(0.5); lkout <- log(0.05); le0 <- log(100)
      a.ktr ~ 1; a.ka ~ 1; a.cl ~ 1; a.v ~ 1; a.emax ~ 0.5; a.ec50 ~ 0.5; a.kout ~ 0.5; a.e0 ~ 0.5
      prop.cp <- 0.1; add.cp <- 0.1; add.pca <- 10
    })
    model({
      ktr <- exp(lktr + a.ktr); ka <- exp(lka + a.ka); cl <- exp(lcl + a.cl); v <- exp(lv + a.v)
      emax <- expit(lemax + a.emax); ec50 <- exp(lec50 + a.ec50); kout <- exp(lkout + a.kout); e0 <- exp(le0 + a.e0)
      cp <- central / v
      effect(0) <- e0
      d / dt(depot) <- -ktr * depot
      d / dt(gut) <- ktr * depot - ka * gut
      d / dt(central) <- ka * gut - cl * cp
      d / dt(effect) <- kout * (e0 * (1 - emax * cp / (ec50 + cp)) - effect)
      cp ~ prop(prop.cp) + add(add.cp)
      effect ~ add(add.pca) | pca
    })
  }",
  nimotuzumab = "function() {
    ini({
      lcl <- log(0.001); lv1 <- log(1.45); lq <- log(0.004); lv2 <- log(44)
      lkss <- log(12); lkint <- log(0.3); lksyn <- log(1); lkdeg <- log(7)
      a.cl ~ 1; a.v1 ~ 1; a.kss ~ 1
      add <- 1
    })
    model({
      cl <- exp(lcl + a.cl); v1 <- exp(lv1 + a.v1); q <- exp(lq); v2 <- exp(lv2)
      kss <- exp(lkss + a.kss); kint <- exp(lkint); ksyn <- exp(lksyn); kdeg <- exp(lkdeg)
      excess <- central / v1 - target - kss
      free <- (excess + sqrt(excess^2 + 4 * kss * central / v1)) / 2
      bound <- target * free / (kss + free)
      target(0) <- ksyn / kdeg
      d / dt(central) <- q / v2 * peripheral - (cl + q) * free - kint * bound * v1
      d / dt(peripheral) <- q * free - q / v2 * peripheral
      d / dt(target) <- ksyn - kdeg * target - (kint - kdeg) * bound
      logged <- log(free)
      logged ~ add(add)
    })
  }"
)

name <- commandArgs(TRUE)[1]
data <- read.csv(file.path(Sys.getenv("MIXSTRAP_REFERENCE_DATA"), paste0(name, ".csv")))
model <- eval(str2lang(models[[name]]))
fit <- function(...) suppressWarnings(suppressMessages(nlmixr2(model, data, "saem", saemControl(print = 0, ...))))
invisible(utils::capture.output(fit(nBurn = 3, nEm = 3)))
invisible(utils::capture.output(time <- system.time(result <- fit())))
message(paste(utils::capture.output(print(signif(result$theta, 3)), print(result$time)), collapse = "\n"))
cat(time[["user.self"]] + time[["sys.self"]], "\n")
