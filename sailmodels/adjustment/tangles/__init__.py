"""Tangles: functions of several covariates at once, such as "two of three criteria" or the worst of four organs."""
