"""Test systems, scoring and the study. The estimators never import any of this."""
