"""From tracks and PIV fields to recordings on a surface, and to runs."""
