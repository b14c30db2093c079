"""What a protocol may say: each setting, declared once."""
