"""Removes what `cmake --install` listed in its manifest. It heeds DESTDIR."""

import os
import shutil
import sys
from pathlib import Path

manifest = Path(sys.argv[1])
if not manifest.exists():
    sys.exit("Nothing has been installed from this build folder.")
files = [Path(os.environ.get("DESTDIR", "") + line) for line in manifest.read_text().splitlines()]
for file in files:
    file.unlink(missing_ok=True)

# Python would still import a folder that was left behind, empty as it is.
for root in {file.parent for file in files if file.parent.name in ("blindmimo", "gr-blindmimo")} | {
    file.parent.parent for file in files if file.parent.name == "examples"
}:
    for folder, _, _ in os.walk(root, topdown=False):
        if Path(folder).name == "__pycache__" or not any(Path(folder).iterdir()):
            shutil.rmtree(folder)
print(f"Removed {len(files)} files.")
