"""Formats that hold arrays. Large values stay on disk until a fit asks for them."""
