"""Nipype graphs and thin interfaces. No science."""
