"""The stable method: policies chosen to do well on new applicants."""
