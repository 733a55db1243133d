"""Estimates that need no search, and the penalties by which any search compares models."""
