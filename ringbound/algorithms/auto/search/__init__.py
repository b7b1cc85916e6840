"""Exact searches, which raise the bound as they go."""
