"""Suites: from TOML to validated objects, their claims, and their fields as files."""
