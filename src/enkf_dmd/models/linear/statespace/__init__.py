"""From a list of terms to its likelihood. Nothing here knows a kind of term."""
