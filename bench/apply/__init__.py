"""A user's own files: read them, run one method, and write the product."""
