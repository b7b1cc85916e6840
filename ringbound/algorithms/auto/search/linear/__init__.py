"""Branch and bound on a linear program, for tables and diagrams."""
