"""Makes the university's data in the folder `data` beside this file."""

import sys
from pathlib import Path

from dp4sql.curator.university import write_data

folder = Path(__file__).with_name("data")
if folder.exists():
    sys.exit(f"{folder} exists already. Delete it to make it again.")
write_data(folder)
print(f"Wrote {folder}")
