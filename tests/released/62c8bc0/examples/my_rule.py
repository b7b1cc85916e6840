from ringbound import combine, rule


@rule(site="variable")
def my_rule(variable, factors, *, keep=1.0):
    """As FGLP, but the variable keeps `keep` shares of its belief for itself."""
    share = combine(variable, *factors) / (len(factors) + keep)
    return [share for _ in factors]
