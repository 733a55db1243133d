"""One folder for each model: its arithmetic, its fit, its state and what it stores."""
