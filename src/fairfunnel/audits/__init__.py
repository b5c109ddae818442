"""Audits and diagnostics of a funnel or a policy, as numbers."""
