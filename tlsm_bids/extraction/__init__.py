"""One scan's files in, its region series, networks and lesion loads out."""
