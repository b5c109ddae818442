"""From a log to figures for all applicants: weights, regressions, estimates and their errors."""
