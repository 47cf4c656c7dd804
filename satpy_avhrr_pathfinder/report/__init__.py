"""The diagnostics of many files, as a page and a table."""
