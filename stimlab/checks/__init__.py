"""Check what each measurement takes for granted, and warn where it does not hold."""
