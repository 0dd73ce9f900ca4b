"""Writes and reads our outputs: the only place that knows an output file's name."""
