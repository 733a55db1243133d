"""The public classes: labels in, a model inside, labels out."""
