"""Variations of a tree message and of a local move.

ringbound solve examples/sensors.yaml -a weak-ibms -p formula=examples/formulas.py:short_sighted
ringbound solve examples/sensors.yaml -a dsa -p formula=examples/formulas.py:hopeful --iterations 50
"""

from ringbound import combine, marginalize


def short_sighted(variable, factors):
    """A tree message that passes on nine tenths of what it hears, so that far costs count for less."""
    return combine(variable, *(marginalize(factor, onto=variable) * 0.9 for factor in factors))


def hopeful(variable, factors, others):
    """A local move that also weighs what each value would cost if the neighbours followed it."""
    return combine(variable, *(f.given(others) * 0.8 + marginalize(f, onto=variable) * 0.2 for f in factors))
