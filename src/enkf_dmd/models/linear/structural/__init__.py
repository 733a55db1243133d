"""The structural fit: a choice of terms by penalised likelihood.

`search` and its helpers know no kind of term. `fit` makes a model of the winner, `retuning` tunes
that in a stream, and `delays` finds how late its inputs are.
"""
