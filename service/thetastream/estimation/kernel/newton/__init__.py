"""The default step rule, whose θ follows the exact maximum-likelihood fit in bounded memory.

rule.py       all that it works on, and its standard errors
step.py       one Newton step for each observation
steady.py     the short way for an ordinary observation of an old sensor
stuck.py      the short way for an output that has stopped switching
review.py     when to refit, and what is settled then
refit.py      the exact fit of all that is stored, by Newton's method
loss.py       the log-likelihood of a kept row or group, and its quadratic
prior.py      what holds θ where the data do not
outliers.py   which rows the fit leaves out as wild
kept.py       how observations are stored: as rows, in groups, or in the summary
retention.py  which of them may join the summary
grouping.py   which rows join which group
"""
