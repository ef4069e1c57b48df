"""The files that a fit leaves behind: tables, shapes and the report."""
