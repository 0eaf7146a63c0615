"""Log files in and out: the daemon's repair for a file, its evaluation, and its replay."""
