"""missing="impute": chained equations that are compatible with the analysis, and weights for lost outcomes."""
