"""From recordings to parameters, their intervals, and a verdict on the model."""
