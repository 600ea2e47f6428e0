"""Plots in black and grey, told apart by position and shape and never by colour."""
