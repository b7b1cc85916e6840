"""Two rules that look right and loosen the bound. Try `ringbound prove examples/broken_rules.py:overshoot`."""

from ringbound import combine, marginalize, rule


@rule(site="factor")
def overshoot(factor, variables):
    """MPLP without the division: every variable takes its whole marginal."""
    joint = combine(factor, *variables)
    return [marginalize(joint, onto=v) for v in variables]


@rule(site="variable")
def printed_fglp(variable, factors, context):
    """FGLP as Rollon and Larrosa print it, which assigns the new amount where it should add it to the old one.

    That undoes what was moved before, so the first sweep is right and the second goes wrong.
    """
    mean = combine(variable, *factors) / len(factors)
    return [mean - moved for moved in context.moved]
