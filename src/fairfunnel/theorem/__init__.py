"""The paper's method alone: its weightings, its program as arrays, and its Fusion model."""
