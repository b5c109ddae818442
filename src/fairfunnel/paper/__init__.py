"""The toolkit's sample data, and the experiments of its own chapters.

`synthetic`, `datasets`, `hiring`, `solving`, `replication.fitting.solve` and `data/hiring.*` were
released, and keep working.
"""

from pathlib import Path

DATA = Path(__file__).parent / "data"
