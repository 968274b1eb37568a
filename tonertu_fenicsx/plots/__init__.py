"""Pictures and movies through PyVista, and curves through Matplotlib. None needs a display."""
