"""From a script, scan or terrain to a checked triangle surface."""
