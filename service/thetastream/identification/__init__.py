"""Finds a sensor's definition from a log, given only which column is the output.

log, frames, record     a log in memory, from a data frame or a sensor's record
samples, columns        the cut and the period; counters and copies of the output
structure, likelihood   a candidate model, and the chance that it gives each bit
fitting, scan, search   fits and held-out scores; all delays at once; the choice among models
feedback, doubts        columns that react to the output; reasons to withhold an answer
proposal, sentences     the definition with its estimate; the findings in words
answer                  the way in
jobs, process           the service's jobs on a log; a process of its own for each
"""
