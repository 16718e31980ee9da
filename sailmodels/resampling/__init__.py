"""What is learned by doing a fit again: sample splitting, stability, held-out predictions and plain refits."""
