# For doses.py: each study's curve against a reference dose, and its standard errors.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
studies <- read.csv(arguments[1])
doses <- as.numeric(arguments[-(1:2)])
curve <- function(study) {
  fit <- bam(y ~ s(dose) + s(x1) + s(x2) + s(x3) + s(x4), data = study, family = arguments[2])
  columns <- predict(fit, data.frame(dose = doses, x1 = 0, x2 = 0, x3 = 0, x4 = 0), type = "lpmatrix")
  contrasts <- sweep(columns[-1, ], 2, columns[1, ])
  c(contrasts %*% coef(fit), sqrt(rowSums(contrasts %*% vcov(fit) * contrasts)))
}
cat(unlist(parallel::mclapply(split(studies, studies$seed), curve)))
