"""A scan of the genome: each marker by itself, one Newton step from a model without any."""
