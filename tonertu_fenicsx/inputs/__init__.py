"""What users state, checked: formulas, quantities on a surface, and tables of settings."""
