"""Columns come in blocks: the adjusters with the intercept, the exposure, then the terms."""

ADJUSTERS, EXPOSURE, FIRST_TERM = 0, 1, 2
