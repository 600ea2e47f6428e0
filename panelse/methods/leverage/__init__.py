"""The hat matrix, and the leverage corrections behind hc2, hc3, cr2 and the jackknives."""
