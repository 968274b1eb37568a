"""Questions asked of a state or a run: steady states, stability, defects and measurements."""
