"""`stimlab threshold`: the least stimulus that makes a resting population fire."""
