"""Choosing a gridder and its kernel for a user's samples."""
