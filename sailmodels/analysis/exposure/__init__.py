"""All that differs between kinds of exposure. Other code asks an `Exposure`, and never tests its kind."""
