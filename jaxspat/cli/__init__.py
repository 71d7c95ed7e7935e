"""The command line: configs in, results and a report out."""
