"""What users get back, and its forms as text, HTML and JSON."""
