"""The command line: from files to a table of design values and a report."""
