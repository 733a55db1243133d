"""Figures of saved experiments. Each function takes loaded results and returns a Figure."""
