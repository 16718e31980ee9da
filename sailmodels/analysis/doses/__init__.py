"""An exposure that is an amount: its curve, its tests, and its table of categories."""
