"""What is adjusted for, in analyses and in imputation alike: the adjustment set, and the propensity."""
