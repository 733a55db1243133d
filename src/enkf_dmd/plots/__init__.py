"""Figures. They are built without pyplot, so they work with no screen."""
