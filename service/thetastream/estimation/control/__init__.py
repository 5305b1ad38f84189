"""What input to apply next. docs/control.md has the method.

settings.py    the `control` of a definition
controller.py  the one way in: follows the samples, chooses among the rest, and stores the advice
question.py    the advice under other fields of `control`, for `next-input`
regulator.py   holds y at its target, or probes around it, by the model of kernel/control
search.py      what to do without a model, or with an output that is stuck
trials.py      the most telling trial of a switch that answers at once
bounds.py      the limits, the largest step and the resolution
modes.py       what each mode means, in words
"""
