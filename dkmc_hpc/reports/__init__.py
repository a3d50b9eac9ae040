"""Results as text, tables and figures, whatever their process."""
