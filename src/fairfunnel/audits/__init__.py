"""Audits and diagnostics of a funnel or a policy, and their figures."""
