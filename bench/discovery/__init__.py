"""Finding plugins, loading them, and knowing their parameters and their source."""
