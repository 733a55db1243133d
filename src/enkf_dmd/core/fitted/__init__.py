"""What a fitted model is: its protocol, its state, and what it records."""
