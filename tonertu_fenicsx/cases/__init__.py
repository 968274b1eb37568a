"""Case files: reading them, running them, and sweeping over them."""
