"""Making a problem smaller, with a way back for assignments and proofs."""
