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
OURS = {"blindmimo", "gr-blindmimo"}
for file in files:
    owned = [folder for folder in file.parents if folder.name in OURS]
    if owned and file.suffix == ".py":
        shutil.rmtree(file.parent / "__pycache__", ignore_errors=True)
for folder in sorted({folder for file in files for folder in file.parents}, reverse=True):
    if OURS & set(folder.parts) and folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
print(f"Removed {len(files)} files.")
