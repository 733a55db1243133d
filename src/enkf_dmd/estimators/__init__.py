"""The estimators, their common interface and their result type."""
