"""Compare each reduced model with the network: agree, differ or undetermined."""
