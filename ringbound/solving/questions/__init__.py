"""The questions after "solve": what costs what, why nothing is feasible, the least bad plan, and the alternatives."""

from ringbound.solving.questions.explaining import explain

__all__ = ["explain"]
