# The z statistic of grf's sequential test (Wager 2024), for a CSV file with the columns y and E.
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
study <- read.csv(arguments[1])
x <- as.matrix(study[setdiff(names(study), c("y", "E"))])
forest <- function(rows) grf::causal_forest(x[rows, ], study$y[rows], study$E[rows], num.threads = 1)
scores <- grf::get_scores(forest(seq_len(nrow(x))))
fold <- sample(rep_len(1:5, nrow(x)))
z <- sapply(2:5, function(k) {
  predicted <- predict(forest(fold < k), x[fold == k, ], num.threads = 1)$predictions
  rate <- grf::rank_average_treatment_effect.fit(scores[fold == k], predicted)
  rate$estimate / rate$std.err
})
cat(sum(z, na.rm = TRUE) / 2)
