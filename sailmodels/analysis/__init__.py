"""The analysis: double selection of controls, and the effects, tests and curves that follow from refits."""
