"""Let a job's threads know of an interrupt, which only the main thread receives."""

import threading

INTERRUPTED = threading.Event()
"""It is set while an interrupted job waits for its tasks, which should then begin nothing long."""
