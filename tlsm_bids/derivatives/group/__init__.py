"""The folder of one group analysis."""
