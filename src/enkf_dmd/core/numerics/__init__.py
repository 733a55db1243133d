"""Tools that know nothing of modes: loops, threads, descents, draws and counted work.

Four routines look like the damped step or canonical variates, but solve other problems:

- The structural fit's scoring step must respect bounds.
- The drifting model tunes its variances by a fixed-point rule.
- The steady model's step in a stream has no data left with which to test whether it helped.
- The steady model's subspace estimate is for exponentials with no process noise.
"""
