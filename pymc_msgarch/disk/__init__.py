"""Files that the package keeps for itself: caches, what dates them, and safe writes."""
