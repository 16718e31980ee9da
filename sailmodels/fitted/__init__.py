"""The frozen record of a fit, and the predictions and effects that follow from it."""
