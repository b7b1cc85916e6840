"""A team's proof in pieces, one for each agent. docs/certificate-format.md describes the file.

A piece is the steps of an ordinary certificate that touch one agent's regions. The ordinary checker replays them, on
that agent's constraints alone or, merged with all other pieces, on the team's problem.
"""
