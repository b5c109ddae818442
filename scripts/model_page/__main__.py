from pathlib import Path

from .pictures import write

write(Path(__file__).parents[2] / "book")
