"""Files and their cells, as people save them. It knows nothing of funnels."""
