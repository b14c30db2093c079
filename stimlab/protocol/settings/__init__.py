"""What a protocol may say: each setting, declared once, and the types that read their values."""
