"""Access to a problem's factors: the queries that each kind of factor answers."""
