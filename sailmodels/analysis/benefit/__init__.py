"""Whether predicted effects hold on rows that the model has not seen."""
