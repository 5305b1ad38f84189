"""Sensors with dynamic inputs, correlated noise or flipped bits. docs/dynamics.md has the method.

parameters.py  what is estimated besides θ, and within which bounds
window.py      the latest raw samples, from which the fit is made afresh
filters.py     each dynamic input's response, and its gradient
correlated.py  the noise given the earlier bits, on a grid or as a Gaussian
errors.py      one sample's prediction error, and its quadratic
prior.py       what holds the parameters where the data do not
descent.py     Gauss–Newton steps within the bounds
search.py      the search over whole delays and shapes
rivals.py      the other delays that fit about as well, and the doubt that they add
reaction.py    whether an input answers the bits, which rules out a delay under one sample
rule.py        the recursion, and when to refit and to search
step.py        what each sample goes through
scalar.py      the paper's scalar gains, on the same gradient
covariance.py  the uncertainty of all the parameters
"""
