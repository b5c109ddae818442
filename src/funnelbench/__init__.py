"""The paper's experiments: simulated funnels, methods, and the test that compares them."""
