"""The pictures and the movable rule of the page on the model, which has no code of its own."""
