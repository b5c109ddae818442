"""The toolkit's sample data, the studies of its own chapters, and some released paths."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
