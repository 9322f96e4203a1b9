"""The kernel: loops over arrays that turn readings into levels, flows and volumes.

It knows no law, only tables. The same source runs compiled and interpreted, so it keeps to what
numba and Python do alike: no allocation, no division by zero, no fastmath. NaN means unknown, and
every comparison with it is false.
"""
