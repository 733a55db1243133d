"""The choice of terms, by penalised likelihood. Nothing here knows a kind of term."""
