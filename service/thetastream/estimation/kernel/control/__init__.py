"""The model behind the advice of estimation/control. docs/control.md has the method.

samples.py   the latest samples, which are all that it goes by
filter.py    a Kalman filter for the gains and the wandering offset, fed by bits
tuning.py    the search for the delays, lags and noise that predict those bits best
forecast.py  what y will be, and what the controlled input can do about it
loop.py      the parts of a controlled sensor, and the way of each sample through them
"""
