"""Ganics, Inoue and Rossi's (GIR) intervals for concentration, bias and size distortion.

Equation numbers are those of their 2018 working paper.
"""
