"""`rings`: agents that come close to the central solver, and prove their bound."""
