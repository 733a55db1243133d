"""From the sensors' values to the few whitened series that a model sees, and back."""
