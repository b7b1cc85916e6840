"""Claims about whole algorithms: `parsing` reads one, `problems` has the small problems, and `search` refutes it."""

from ringbound.studies.claims.search import ClaimSearch, refute

__all__ = ["ClaimSearch", "refute"]
