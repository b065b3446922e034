"""The uses of randomness. Each has one module, with its draw, price, interval, words and argument.

`draw.py` is the interface. A new mechanism also needs a view in `plan/measure/` that computes its
true numbers, and readings in `audit/readings.py`, without which the neighbour search fails.
"""
