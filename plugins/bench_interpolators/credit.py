"""Whose these methods are."""

OURS = {"authors": "The skybench developers", "licence": "BSD-3-Clause"}
