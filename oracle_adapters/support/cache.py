"""Where safeset keeps what saves time between commands. SAFESET_CACHE names another folder."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("SAFESET_CACHE") or platformdirs.user_cache_dir("safeset", appauthor=False))
