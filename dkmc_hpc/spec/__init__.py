"""What users ask for: validated, immutable descriptions of materials and runs."""
