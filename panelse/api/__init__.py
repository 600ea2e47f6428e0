"""panelse from Python. Every flag of the command line is a keyword: --time-step is time_step.

Each function imports its command when it is called, so that a plain fit waits for no other.
"""
