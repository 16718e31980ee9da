"""The analysis of outcomes that were measured several times."""
