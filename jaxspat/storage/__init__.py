"""Files that jaxspat writes: safe replacement, CSV, and the cache of compiled programs."""
