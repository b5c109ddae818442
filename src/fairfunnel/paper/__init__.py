"""What the book needs beyond the core: simulated funnels, data sets, trials and figures.

Nothing in the core imports this package. It serves the notebooks, and is no public interface.
"""

from pathlib import Path

DATA = Path(__file__).parent / "data"
