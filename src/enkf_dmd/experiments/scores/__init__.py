"""How far fits are from the truth, and the verdicts and tables that follow."""
