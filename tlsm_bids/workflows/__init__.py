"""Nipype graphs and thin interfaces. No science."""

import os

# Nipype asks a server for its latest version as it is imported, unless these are set first.
os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"
