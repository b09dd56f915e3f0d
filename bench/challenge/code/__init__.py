"""Entries of code: a stranger's packages, installed and run where they can do no harm."""
