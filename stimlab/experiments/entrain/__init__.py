"""`stimlab entrain`: locking of a rhythm to a periodic stimulus."""
