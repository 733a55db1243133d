"""Tools that know nothing of modes: loops, threads, descents, draws and counted work."""
